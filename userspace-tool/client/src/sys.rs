// SPDX-License-Identifier: MIT OR GPL-2.0-only
// Written by generate-sys from include/multirsv_uapi.h. Do not edit.

pub const MULTIRSV_ABI_VERSION: u32 = 1;
pub const MULTIRSV_NAME_SIZE: u32 = 64;
pub const MULTIRSV_CGROUP_SIZE: u32 = 256;
pub const MULTIRSV_PATTERNS_SIZE: u32 = 256;
pub const MULTIRSV_MAX_SELECTIONS: u32 = 4096;
pub const MULTIRSV_MAX_LEVELS: u32 = 8;
pub const MULTIRSV_MAX_CPUS: u32 = 256;
pub const MULTIRSV_MAX_RESERVES_PER_CPU: u32 = 256;
pub const MULTIRSV_MAX_RESERVES: u32 = 4096;
pub const MULTIRSV_MAX_MEMBERS: u32 = 1024;
pub const MULTIRSV_DEFAULT_MEMBERS: u32 = 128;
pub const MULTIRSV_MAX_PROMOTED: u32 = 8;
pub const MULTIRSV_MIN_PRIORITY: u32 = 1;
pub const MULTIRSV_MAX_PRIORITY: u32 = 98;
pub const MULTIRSV_MIN_BUDGET_NS: u32 = 1000;
pub const MULTIRSV_MIN_PERIOD_NS: u32 = 100000;
pub const MULTIRSV_MAX_PERIOD_NS: u64 = 3600000000000;
pub const MULTIRSV_MAX_WINDOW_NS: u64 = 86400000000000;
pub const MULTIRSV_MAX_WINDOW_PERIODS: u32 = 1000000;
pub const MULTIRSV_MAX_RELEASES_PER_SEC: u32 = 40000;
pub const MULTIRSV_MAX_SLOWDOWN: u32 = 1024;
pub const MULTIRSV_MAX_CHANGE_NS: u32 = 1000000000;
pub const MULTIRSV_MAX_BACKLOG: u32 = 64;
pub const MULTIRSV_KNOTS: u32 = 16;
pub const MULTIRSV_MAX_NOTES_SIZE: u32 = 65536;
pub const MULTIRSV_MAX_STRUCT_SIZE: u32 = 4096;
pub const MULTIRSV_FEATURE_IN_PLACE: u32 = 1;
pub const MULTIRSV_FEATURE_KERNEL_THREADS: u32 = 2;
pub const MULTIRSV_FEATURE_SELECT: u32 = 4;
pub const MULTIRSV_FEATURE_SCALING: u32 = 8;
pub const MULTIRSV_FEATURE_LEAVES_TIMERS: u32 = 16;
pub const MULTIRSV_FEATURE_GOVERNOR: u32 = 32;
pub const MULTIRSV_CPU_FLOOR: u32 = 1;
pub const MULTIRSV_CPU_IDLE_LIMIT: u32 = 2;
pub const MULTIRSV_CPU_TRANSIENT_CRUISE: u32 = 4;
pub const MULTIRSV_CPU_EXERCISE: u32 = 8;
pub const MULTIRSV_RESERVE_ANY_ARRIVAL: u32 = 1;
pub const MULTIRSV_RESERVE_TRANSIENT: u32 = 2;
pub const MULTIRSV_RESERVE_GRANT_USER: u32 = 4;
pub const MULTIRSV_RESERVE_GRANT_GROUP: u32 = 8;
pub const MULTIRSV_RESERVE_OVERRUN_IDLE: u32 = 16;
pub const MULTIRSV_PLAN_FORCED: u32 = 1;
pub const MULTIRSV_JOIN_KERNEL_THREAD: u32 = 256;
pub const MULTIRSV_SELECT_REAL_TIME: u32 = 1;
pub const MULTIRSV_SELECT_PROCESS: u32 = 2;
pub const MULTIRSV_SELECT_STOP: u32 = 4;
pub const MULTIRSV_WAIT_KEY: u32 = 1;
pub const MULTIRSV_WAIT_ALIGN: u32 = 2;
pub const MULTIRSV_STATE_DEMOTED: u32 = 1;
pub const MULTIRSV_STATE_KEY: u32 = 2;
pub const MULTIRSV_MEMBER_RUNNABLE: u32 = 1;
pub const MULTIRSV_MEMBER_WAITING: u32 = 2;
pub const MULTIRSV_MEMBER_AWAY: u32 = 4;
pub const MULTIRSV_LOST_FREQUENCY_CAP: u32 = 1;
pub const MULTIRSV_LOST_CPUFREQ: u32 = 2;
pub const MULTIRSV_LOST_OFFLINE: u32 = 4;
pub const MULTIRSV_LOST_LATE_CHANGE: u32 = 8;
pub const MULTIRSV_LOST_UNCONFIRMED: u32 = 16;
pub const MULTIRSV_WATCH_TRACE: u32 = 1;
pub const MULTIRSV_IOCTL_TYPE: u32 = 185;
pub type __u8 = core::ffi::c_uchar;
pub type __s32 = core::ffi::c_int;
pub type __u32 = core::ffi::c_uint;
pub type __u64 = core::ffi::c_ulonglong;
pub const MULTIRSV_CAUSE_NONE: multirsv_cause = 0;
pub const MULTIRSV_CAUSE_TOO_SMALL: multirsv_cause = 1;
pub const MULTIRSV_CAUSE_TOO_LARGE: multirsv_cause = 2;
pub const MULTIRSV_CAUSE_RESERVED: multirsv_cause = 3;
pub const MULTIRSV_CAUSE_BAD_NAME: multirsv_cause = 4;
pub const MULTIRSV_CAUSE_DUPLICATE: multirsv_cause = 5;
pub const MULTIRSV_CAUSE_BAD_ADDRESS: multirsv_cause = 6;
pub const MULTIRSV_CAUSE_NO_MEMORY: multirsv_cause = 7;
pub const MULTIRSV_CAUSE_NEEDS_CAP_SYS_NICE: multirsv_cause = 8;
pub const MULTIRSV_CAUSE_NOT_GRANTED: multirsv_cause = 9;
pub const MULTIRSV_CAUSE_NOT_YOUR_TASK: multirsv_cause = 10;
pub const MULTIRSV_CAUSE_STALE_GENERATION: multirsv_cause = 11;
pub const MULTIRSV_CAUSE_NO_SUCH_RESERVE: multirsv_cause = 12;
pub const MULTIRSV_CAUSE_NO_SUCH_TASK: multirsv_cause = 13;
pub const MULTIRSV_CAUSE_NOT_A_MEMBER: multirsv_cause = 14;
pub const MULTIRSV_CAUSE_RESERVE_FULL: multirsv_cause = 15;
pub const MULTIRSV_CAUSE_UNSUITABLE_TASK: multirsv_cause = 16;
pub const MULTIRSV_CAUSE_CPU_OFFLINE: multirsv_cause = 17;
pub const MULTIRSV_CAUSE_CPU_NOT_IN_PLAN: multirsv_cause = 18;
pub const MULTIRSV_CAUSE_NO_CPUFREQ: multirsv_cause = 19;
pub const MULTIRSV_CAUSE_SHARED_CLOCK: multirsv_cause = 20;
pub const MULTIRSV_CAUSE_BAD_TEXT: multirsv_cause = 21;
pub const MULTIRSV_CAUSE_NO_GOVERNOR: multirsv_cause = 22;
pub type multirsv_cause = core::ffi::c_uint;
pub const MULTIRSV_FIELD_NONE: multirsv_field = 0;
pub const MULTIRSV_FIELD_SIZE: multirsv_field = 1;
pub const MULTIRSV_FIELD_FLAGS: multirsv_field = 2;
pub const MULTIRSV_FIELD_GENERATION: multirsv_field = 3;
pub const MULTIRSV_FIELD_CPUS: multirsv_field = 4;
pub const MULTIRSV_FIELD_RESERVES: multirsv_field = 5;
pub const MULTIRSV_FIELD_NOTES: multirsv_field = 6;
pub const MULTIRSV_FIELD_TID: multirsv_field = 7;
pub const MULTIRSV_FIELD_START: multirsv_field = 8;
pub const MULTIRSV_FIELD_BUFFER: multirsv_field = 9;
pub const MULTIRSV_FIELD_CGROUP: multirsv_field = 10;
pub const MULTIRSV_FIELD_THREADS: multirsv_field = 11;
pub const MULTIRSV_FIELD_SELECTIONS: multirsv_field = 12;
pub const MULTIRSV_FIELD_CPU: multirsv_field = 32;
pub const MULTIRSV_FIELD_FREQUENCY: multirsv_field = 33;
pub const MULTIRSV_FIELD_SPEED: multirsv_field = 34;
pub const MULTIRSV_FIELD_RESERVES_PER_CPU: multirsv_field = 35;
pub const MULTIRSV_FIELD_RELEASES_PER_SEC: multirsv_field = 36;
pub const MULTIRSV_FIELD_CPU_FLAGS: multirsv_field = 37;
pub const MULTIRSV_FIELD_CRUISE: multirsv_field = 38;
pub const MULTIRSV_FIELD_CHANGE: multirsv_field = 39;
pub const MULTIRSV_FIELD_NAME: multirsv_field = 64;
pub const MULTIRSV_FIELD_RESERVE_FLAGS: multirsv_field = 65;
pub const MULTIRSV_FIELD_RESERVE_CPU: multirsv_field = 66;
pub const MULTIRSV_FIELD_PRIORITY: multirsv_field = 67;
pub const MULTIRSV_FIELD_PERIOD: multirsv_field = 68;
pub const MULTIRSV_FIELD_DEADLINE: multirsv_field = 69;
pub const MULTIRSV_FIELD_JITTER: multirsv_field = 70;
pub const MULTIRSV_FIELD_BLOCKING: multirsv_field = 71;
pub const MULTIRSV_FIELD_MAX_MEMBERS: multirsv_field = 72;
pub const MULTIRSV_FIELD_GRANT: multirsv_field = 73;
pub const MULTIRSV_FIELD_LEVELS: multirsv_field = 74;
pub const MULTIRSV_FIELD_HORIZON: multirsv_field = 75;
pub const MULTIRSV_FIELD_BUDGET: multirsv_field = 96;
pub const MULTIRSV_FIELD_PERIODS: multirsv_field = 97;
pub const MULTIRSV_FIELD_WINDOW: multirsv_field = 98;
pub const MULTIRSV_FIELD_KEY_JOBS: multirsv_field = 99;
pub type multirsv_field = core::ffi::c_uint;
#[repr(C)]
#[derive(Debug, Default, Copy, Clone)]
pub struct multirsv_refusal {
    pub cause: __u32,
    pub field: __u32,
    pub index: __u32,
    pub level: __u32,
    pub value: __u64,
    pub limit: __u64,
}
#[repr(C)]
#[derive(Debug, Default, Copy, Clone)]
pub struct multirsv_array {
    pub address: __u64,
    pub count: __u32,
    pub stride: __u32,
}
#[repr(C)]
#[derive(Debug, Default, Copy, Clone)]
pub struct multirsv_info {
    pub refusal: multirsv_refusal,
    pub abi_version: __u32,
    pub features: __u32,
    pub generation: __u64,
    pub cpu_limit: __u32,
    pub reserved: __u32,
}
#[repr(C)]
#[derive(Debug, Default, Copy, Clone)]
pub struct multirsv_clock {
    pub frequency_khz: __u32,
    pub speed_num: __u32,
    pub speed_den: __u32,
}
#[repr(C)]
#[derive(Debug, Default, Copy, Clone)]
pub struct multirsv_cpu {
    pub cpu: __u32,
    pub reserved: __u32,
    pub clock: multirsv_clock,
    pub resting: multirsv_clock,
    pub cruise: multirsv_clock,
    pub change_ns: __u32,
    pub flags: __u32,
    pub idle_limit_us: __u32,
}
#[repr(C)]
#[derive(Debug, Default, Copy, Clone)]
pub struct multirsv_level {
    pub budget_ns: __u64,
    pub periods: __u32,
    pub key_jobs: __u32,
}
#[repr(C)]
#[derive(Debug, Copy, Clone)]
pub struct multirsv_reserve {
    pub name: [__u8; 64usize],
    pub flags: __u32,
    pub cpu: __u32,
    pub priority: __u32,
    pub max_members: __u32,
    pub uid: __u32,
    pub gid: __u32,
    pub level_count: __u32,
    pub reserved: __u32,
    pub period_ns: __u64,
    pub deadline_ns: __u64,
    pub jitter_ns: __u64,
    pub blocking_ns: __u64,
    pub bound_ns: __u64,
    pub resting_bound_ns: __u64,
    pub levels: [multirsv_level; 8usize],
    pub horizon_ns: __u64,
    pub interference_ns: [__u64; 16usize],
}
impl Default for multirsv_reserve {
    fn default() -> Self {
        let mut s = ::core::mem::MaybeUninit::<Self>::uninit();
        unsafe {
            ::core::ptr::write_bytes(s.as_mut_ptr(), 0, 1);
            s.assume_init()
        }
    }
}
#[repr(C)]
#[derive(Debug, Default, Copy, Clone)]
pub struct multirsv_plan {
    pub refusal: multirsv_refusal,
    pub generation: __u64,
    pub flags: __u32,
    pub reserved: __u32,
    pub cpus: multirsv_array,
    pub reserves: multirsv_array,
    pub notes: multirsv_array,
}
#[repr(C)]
#[derive(Debug, Default, Copy, Clone)]
pub struct multirsv_clear {
    pub refusal: multirsv_refusal,
    pub flags: __u32,
    pub reserved: __u32,
}
#[repr(C)]
#[derive(Debug, Copy, Clone)]
pub struct multirsv_join {
    pub refusal: multirsv_refusal,
    pub name: [__u8; 64usize],
    pub tid: __s32,
    pub flags: __u32,
}
impl Default for multirsv_join {
    fn default() -> Self {
        let mut s = ::core::mem::MaybeUninit::<Self>::uninit();
        unsafe {
            ::core::ptr::write_bytes(s.as_mut_ptr(), 0, 1);
            s.assume_init()
        }
    }
}
#[repr(C)]
#[derive(Debug, Default, Copy, Clone)]
pub struct multirsv_leave {
    pub refusal: multirsv_refusal,
    pub tid: __s32,
    pub flags: __u32,
}
#[repr(C)]
#[derive(Debug, Copy, Clone)]
pub struct multirsv_select {
    pub refusal: multirsv_refusal,
    pub name: [__u8; 64usize],
    pub pid: __s32,
    pub flags: __u32,
    pub cgroup: [__u8; 256usize],
    pub threads: [__u8; 256usize],
}
impl Default for multirsv_select {
    fn default() -> Self {
        let mut s = ::core::mem::MaybeUninit::<Self>::uninit();
        unsafe {
            ::core::ptr::write_bytes(s.as_mut_ptr(), 0, 1);
            s.assume_init()
        }
    }
}
#[repr(C)]
#[derive(Debug, Default, Copy, Clone)]
pub struct multirsv_wait {
    pub refusal: multirsv_refusal,
    pub flags: __u32,
    pub reserved: __u32,
    pub start_ns: __u64,
    pub period: __u64,
    pub periods_missed: __u64,
}
#[repr(C)]
#[derive(Debug, Default, Copy, Clone)]
pub struct multirsv_level_state {
    pub budget_ns: __u64,
    pub left_ns: __u64,
    pub window_end_ns: __u64,
    pub demotions: __u64,
}
#[repr(C)]
#[derive(Debug, Copy, Clone)]
pub struct multirsv_state {
    pub refusal: multirsv_refusal,
    pub name: [__u8; 64usize],
    pub id: __u64,
    pub now_ns: __u64,
    pub period: __u64,
    pub period_start_ns: __u64,
    pub period_ns: __u64,
    pub available_ns: __u64,
    pub charged_ns: __u64,
    pub jobs: __u64,
    pub misses: __u64,
    pub worst_response_ns: __u64,
    pub demotions: __u64,
    pub corrections: __u64,
    pub overflows: __u64,
    pub flags: __u32,
    pub cpu: __u32,
    pub member_count: __u32,
    pub level_count: __u32,
    pub levels: [multirsv_level_state; 8usize],
    pub sleep_demotions: __u64,
    pub wakeup_interval_ns: __u64,
    pub wakeup_deviation_ns: __u64,
}
impl Default for multirsv_state {
    fn default() -> Self {
        let mut s = ::core::mem::MaybeUninit::<Self>::uninit();
        unsafe {
            ::core::ptr::write_bytes(s.as_mut_ptr(), 0, 1);
            s.assume_init()
        }
    }
}
#[repr(C)]
#[derive(Debug, Default, Copy, Clone)]
pub struct multirsv_member {
    pub tid: __s32,
    pub pid: __s32,
    pub policy: __u32,
    pub priority: __u32,
    pub flags: __u32,
    pub reserved: __u32,
}
#[repr(C)]
#[derive(Debug, Copy, Clone)]
pub struct multirsv_members {
    pub refusal: multirsv_refusal,
    pub name: [__u8; 64usize],
    pub members: multirsv_array,
}
impl Default for multirsv_members {
    fn default() -> Self {
        let mut s = ::core::mem::MaybeUninit::<Self>::uninit();
        unsafe {
            ::core::ptr::write_bytes(s.as_mut_ptr(), 0, 1);
            s.assume_init()
        }
    }
}
#[repr(C)]
#[derive(Debug, Default, Copy, Clone)]
pub struct multirsv_cpu_state {
    pub refusal: multirsv_refusal,
    pub cpu: __u32,
    pub lost: __u32,
    pub frequency_khz: __u32,
    pub cap_khz: __u32,
    pub timer_wakeups: __u64,
    pub next_event: __u64,
    pub changes: __u64,
    pub late_raises: __u64,
    pub longest_change_ns: __u64,
}
pub const MULTIRSV_EVENT_PERIOD: multirsv_event_kind = 1;
pub const MULTIRSV_EVENT_RUN: multirsv_event_kind = 2;
pub const MULTIRSV_EVENT_STOP: multirsv_event_kind = 3;
pub const MULTIRSV_EVENT_JOB_END: multirsv_event_kind = 4;
pub const MULTIRSV_EVENT_PROMOTE: multirsv_event_kind = 5;
pub const MULTIRSV_EVENT_DEMOTE: multirsv_event_kind = 6;
pub const MULTIRSV_EVENT_MISS: multirsv_event_kind = 7;
pub const MULTIRSV_EVENT_GUARANTEE: multirsv_event_kind = 8;
pub const MULTIRSV_EVENT_REST: multirsv_event_kind = 9;
pub const MULTIRSV_EVENT_SPEED: multirsv_event_kind = 10;
pub type multirsv_event_kind = core::ffi::c_uint;
#[repr(C)]
#[derive(Debug, Default, Copy, Clone)]
pub struct multirsv_event {
    pub time_ns: __u64,
    pub reserve: __u64,
    pub value: __u64,
    pub kind: __u32,
    pub reserved: __u32,
    pub left_ns: [__u64; 8usize],
}
#[repr(C)]
#[derive(Debug, Default, Copy, Clone)]
pub struct multirsv_events {
    pub refusal: multirsv_refusal,
    pub cpu: __u32,
    pub reserved: __u32,
    pub cursor: __u64,
    pub lost: __u64,
    pub events: multirsv_array,
}
#[repr(C)]
#[derive(Debug, Copy, Clone)]
pub struct multirsv_watch {
    pub refusal: multirsv_refusal,
    pub name: [__u8; 64usize],
    pub flags: __u32,
    pub lost: __u32,
    pub demotions: __u64,
    pub misses: __u64,
}
impl Default for multirsv_watch {
    fn default() -> Self {
        let mut s = ::core::mem::MaybeUninit::<Self>::uninit();
        unsafe {
            ::core::ptr::write_bytes(s.as_mut_ptr(), 0, 1);
            s.assume_init()
        }
    }
}
pub const MULTIRSV_NR_INFO: multirsv_command = 64;
pub const MULTIRSV_NR_APPLY: multirsv_command = 65;
pub const MULTIRSV_NR_GET_PLAN: multirsv_command = 66;
pub const MULTIRSV_NR_CLEAR: multirsv_command = 67;
pub const MULTIRSV_NR_JOIN: multirsv_command = 68;
pub const MULTIRSV_NR_LEAVE: multirsv_command = 69;
pub const MULTIRSV_NR_WAIT: multirsv_command = 70;
pub const MULTIRSV_NR_STATE: multirsv_command = 71;
pub const MULTIRSV_NR_MEMBERS: multirsv_command = 72;
pub const MULTIRSV_NR_CPU_STATE: multirsv_command = 73;
pub const MULTIRSV_NR_EVENTS: multirsv_command = 74;
pub const MULTIRSV_NR_WATCH: multirsv_command = 75;
pub const MULTIRSV_NR_SELECT: multirsv_command = 76;
pub const MULTIRSV_NR_GET_SELECTOR: multirsv_command = 77;
pub type multirsv_command = core::ffi::c_uint;
