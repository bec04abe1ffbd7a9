// SPDX-License-Identifier: MIT OR GPL-2.0-only
/*
 * Reads and writes the fields of FFmpeg's structures, whose layout changes from
 * one release to the next. libav.rs calls FFmpeg's functions itself.
 */
#include <libavcodec/avcodec.h>
#include <libavformat/avformat.h>

struct glue_stream {
	const AVCodecParameters *parameters;
	int codec_id;
	int is_video;
	int is_audio;
	int is_cover;
	int width;
	int height;
	AVRational tick;
	AVRational rate;
	int64_t declared_frames;
};

struct glue_packet {
	int64_t pts;
	int64_t dts;
	int stream;
	int size;
	int is_key;
	int is_corrupt;
};

struct glue_frame {
	int64_t pts;
	int letter;
	int is_corrupt;
};

const int glue_again = AVERROR(EAGAIN);
const int glue_end = AVERROR_EOF;

int glue_stream_count(const AVFormatContext *format)
{
	return format->nb_streams;
}

struct glue_stream glue_stream(AVFormatContext *format, int index)
{
	AVStream *stream = format->streams[index];
	const AVCodecParameters *parameters = stream->codecpar;

	return (struct glue_stream){
		.parameters = parameters,
		.codec_id = parameters->codec_id,
		.is_video = parameters->codec_type == AVMEDIA_TYPE_VIDEO,
		.is_audio = parameters->codec_type == AVMEDIA_TYPE_AUDIO,
		.is_cover = stream->disposition & AV_DISPOSITION_ATTACHED_PIC,
		.width = parameters->width,
		.height = parameters->height,
		.tick = stream->time_base,
		.rate = av_guess_frame_rate(format, stream, NULL),
		.declared_frames = stream->nb_frames,
	};
}

struct glue_packet glue_packet(const AVPacket *packet)
{
	return (struct glue_packet){
		.pts = packet->pts,
		.dts = packet->dts,
		.stream = packet->stream_index,
		.size = packet->size,
		.is_key = packet->flags & AV_PKT_FLAG_KEY,
		.is_corrupt = packet->flags & AV_PKT_FLAG_CORRUPT,
	};
}

/* An edit list hides frames that must be decoded all the same, so unhide them. */
void glue_label_packet(AVPacket *packet, int64_t label)
{
	packet->pts = label;
	packet->dts = AV_NOPTS_VALUE;
	packet->flags &= ~AV_PKT_FLAG_DISCARD;
}

struct glue_frame glue_frame(const AVFrame *frame)
{
	return (struct glue_frame){
		.pts = frame->pts,
		.letter = av_get_picture_type_char(frame->pict_type),
		.is_corrupt = frame->decode_error_flags ||
			      (frame->flags & AV_FRAME_FLAG_CORRUPT),
	};
}

void glue_references_only(AVCodecContext *codec, int only)
{
	codec->skip_frame = only ? AVDISCARD_NONREF : AVDISCARD_DEFAULT;
}
