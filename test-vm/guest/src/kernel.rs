// SPDX-License-Identifier: MIT OR GPL-2.0-only

//! The guest kernel: its modules, its log and its control files.

use std::ffi::CString;
use std::fs::{File, OpenOptions};
use std::io::{self, Read, Seek, SeekFrom};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::OnceLock;

use anyhow::{Context, Result};

use crate::check;

/// A control file's text, trimmed.
pub fn read(path: impl AsRef<Path>) -> Result<String> {
    let path = path.as_ref();
    let text = std::fs::read_to_string(path).with_context(|| format!("read {}", path.display()))?;
    Ok(text.trim().to_owned())
}

/// The number in a control file.
pub fn read_number(path: impl AsRef<Path>) -> Result<u64> {
    let text = read(&path)?;
    text.parse()
        .with_context(|| format!("{} holds {text:?}", path.as_ref().display()))
}

/// Writes `value` to a control file.
pub fn write(path: impl AsRef<Path>, value: impl ToString) -> Result<()> {
    let (path, value) = (path.as_ref(), value.to_string());
    std::fs::write(path, &value).with_context(|| format!("write {value:?} to {}", path.display()))
}

/// Mounts a virtual file system of `kind` at `path`, unless one is there.
pub fn mount(kind: &str, path: &str) -> Result<()> {
    if read("/proc/self/mounts")?.contains(&format!(" {path} {kind} ")) {
        return Ok(());
    }
    let (source, target) = (CString::new(kind)?, CString::new(path)?);
    let (source, target) = (source.as_ptr(), target.as_ptr());
    // SAFETY: both strings outlive the call, and there are no options.
    check(unsafe { libc::mount(source, target, source, 0, std::ptr::null()) })
        .with_context(|| format!("mount {kind} at {path}"))?;
    Ok(())
}

/// Takes `cpu` offline or brings it back.
pub fn set_online(cpu: u32, online: bool) -> Result<()> {
    write(
        format!("/sys/devices/system/cpu/cpu{cpu}/online"),
        u8::from(online),
    )
}

/// A loadable module, held in memory so that loading it reads nothing from the host.
pub struct Module {
    name: String,
    image: Vec<u8>,
    parameters: CString,
}

impl Module {
    /// `multirsv.ko`.
    pub fn multirsv() -> &'static Self {
        static MODULE: OnceLock<Module> = OnceLock::new();
        MODULE.get_or_init(|| Self::named_by("MULTIRSV_MODULE").expect("the module"))
    }

    /// The emulated cpufreq driver, with the parameters that it had at boot.
    pub fn cpufreq_driver() -> &'static Self {
        static MODULE: OnceLock<Module> = OnceLock::new();
        MODULE.get_or_init(|| Self::named_by("MULTIRSV_CPUFREQ_MODULE").expect("the driver"))
    }

    fn named_by(variable: &str) -> Result<Self> {
        let path =
            std::env::var(variable).with_context(|| format!("test-vm/run sets {variable}"))?;
        Self::at(Path::new(&path))
    }

    fn at(path: &Path) -> Result<Self> {
        let stem = path.file_stem().context("no file name")?;
        let name = stem.to_string_lossy().replace('-', "_");
        let mut parameters = String::new();
        let files = std::fs::read_dir(format!("/sys/module/{name}/parameters"));
        for file in files.into_iter().flatten().flatten() {
            let value = read(file.path())?;
            if !value.is_empty() && value != "(null)" {
                parameters += &format!("{}={value} ", file.file_name().to_string_lossy());
            }
        }
        let image = std::fs::read(path).with_context(|| format!("read {}", path.display()))?;
        Ok(Self {
            name,
            image,
            parameters: CString::new(parameters)?,
        })
    }

    /// Whether the kernel holds it.
    pub fn is_loaded(&self) -> bool {
        Path::new(&format!("/sys/module/{}/initstate", self.name)).exists()
    }

    /// `insmod`.
    pub fn load(&self) -> io::Result<()> {
        self.load_with("")
    }

    /// `insmod`, with `more` parameters that override those it had.
    pub fn load_with(&self, more: &str) -> io::Result<()> {
        let parameters = CString::new([self.parameters.as_bytes(), more.as_bytes()].concat())?;
        let (image, parameters) = (self.image.as_ptr(), parameters.as_ptr());
        // SAFETY: the image is valid for its length, and the parameters end in NUL.
        check(unsafe { libc::syscall(libc::SYS_init_module, image, self.image.len(), parameters) })
            .map(drop)
    }

    /// `rmmod`, which fails with `WouldBlock` while the module is in use.
    pub fn unload(&self) -> io::Result<()> {
        let name = CString::new(self.name.as_str())?;
        // SAFETY: the name ends in NUL.
        check(unsafe { libc::syscall(libc::SYS_delete_module, name.as_ptr(), libc::O_NONBLOCK) })
            .map(drop)
    }
}

/// One of `test-vm/modules`, loaded until this is dropped.
pub struct Helper(Module);

impl Helper {
    /// Loads `name`.ko, unless a test that died has left it loaded.
    pub fn load(name: &str) -> Result<Self> {
        let driver = std::env::var("MULTIRSV_CPUFREQ_MODULE")?;
        let module = Module::at(&Path::new(&driver).with_file_name(format!("{name}.ko")))?;
        if !module.is_loaded() {
            module.load().with_context(|| format!("load {name}"))?;
        }
        Ok(Self(module))
    }
}

impl Drop for Helper {
    fn drop(&mut self) {
        self.0.unload().expect("its users have gone");
    }
}

/// A reader of the kernel log.
pub struct Log(File);

impl Log {
    /// Follows the log from now on.
    pub fn follow() -> Result<Self> {
        let mut options = OpenOptions::new();
        let mut file = options
            .read(true)
            .custom_flags(libc::O_NONBLOCK)
            .open("/dev/kmsg")?;
        file.seek(SeekFrom::End(0))?;
        Ok(Self(file))
    }

    /// The messages since the last call.
    pub fn news(&mut self) -> Result<Vec<String>> {
        let (mut messages, mut record) = (Vec::new(), [0; 8192]);
        loop {
            match self.0.read(&mut record) {
                Ok(length) => {
                    let record = String::from_utf8_lossy(&record[..length]);
                    let text = record
                        .split_once(';')
                        .and_then(|(_, text)| text.lines().next());
                    messages.push(text.unwrap_or_default().to_owned());
                }
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(messages),
                Err(error) if error.kind() == io::ErrorKind::BrokenPipe => {
                    messages.push(OVERFLOW.to_owned());
                }
                Err(error) => return Err(error).context("read the kernel log"),
            }
        }
    }
}

const OVERFLOW: &str = "the kernel log overflowed";

/// Whether a log message reports a fault, or means that one may have gone unseen.
pub fn is_fault(message: &str) -> bool {
    const SIGNS: [&str; 10] = [
        "WARNING:",
        "BUG:",
        "Oops",
        "ODEBUG:",
        "detected stall",
        "detected expedited stall",
        "blocked for more than",
        "turning off the locking correctness validator",
        "suspected memory leak",
        OVERFLOW,
    ];
    SIGNS.iter().any(|sign| message.contains(sign))
}
