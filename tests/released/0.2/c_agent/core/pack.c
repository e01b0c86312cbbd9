#include "pack.h"

#include <string.h>

/* A container always has a head of 16 bits, so that it can be counted up as the container grows. */
enum { BIN_16 = 0xC5, ARRAY_16 = 0xDC, MAP_16 = 0xDE };
enum { FIXSTR = 0xA0, BOOL = 0xC2, FLOAT_64 = 0xCB, UINT_16 = 0xCD, UINT_64 = 0xCF, STR_16 = 0xDA };

static void put(Packer *out, Span bytes) {
    out->overflowed |= bytes.size > out->capacity - out->size;
    if (out->overflowed) return;
    memcpy(out->bytes + out->size, bytes.bytes, bytes.size);
    out->size += bytes.size;
}

static void put_head(Packer *out, size_t format, uint64_t number, size_t width) {
    uint8_t head[9] = {(uint8_t)format};
    for (size_t i = width; i > 0; i--, number >>= 8) {
        head[i] = (uint8_t)number;
    }
    put(out, span(head, 1 + width));
}

static void put_str(Packer *out, Span text) {
    if (text.size < 32) {
        put_head(out, FIXSTR + text.size, 0, 0);
    } else {
        put_head(out, STR_16, text.size, 2);
    }
    put(out, text);
}

static void grow_open_container(Packer *out, size_t by) {
    if (out->depth == 0 || out->overflowed) return;
    uint8_t *head = out->bytes + out->open[out->depth - 1];
    size_t length = ((size_t)head[1] << 8 | head[2]) + by;
    head[1] = (uint8_t)(length >> 8);
    head[2] = (uint8_t)length;
}

static void begin_item(Packer *out, const char *key) {
    grow_open_container(out, 1);
    if (key) put_str(out, span_of(key));
}

static void open_container(Packer *out, size_t format) {
    out->open[out->depth++] = out->size;
    put_head(out, format, 0, 2);
}

Packer packer(uint8_t *bytes, size_t capacity) {
    return (Packer){.bytes = bytes, .capacity = capacity};
}

void pack_bool(Packer *out, const char *key, bool value) {
    begin_item(out, key);
    put_head(out, value ? BOOL + 1 : BOOL, 0, 0);
}

void pack_int(Packer *out, const char *key, uint64_t value) {
    begin_item(out, key);
    if (value <= UINT16_MAX) {
        put_head(out, UINT_16, value, 2);
    } else {
        put_head(out, UINT_64, value, 8);
    }
}

void pack_float(Packer *out, const char *key, double value) {
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    begin_item(out, key);
    put_head(out, FLOAT_64, bits, 8);
}

void pack_str(Packer *out, const char *key, const char *text) {
    pack_name(out, key, span_of(text));
}

void pack_name(Packer *out, const char *key, Span name) {
    begin_item(out, key);
    put_str(out, name);
}

void pack_encoded(Packer *out, const char *key, Span encoded) {
    begin_item(out, key);
    put(out, encoded);
}

void begin_array(Packer *out, const char *key) {
    begin_item(out, key);
    open_container(out, ARRAY_16);
}

void begin_map(Packer *out, const char *key) {
    begin_item(out, key);
    open_container(out, MAP_16);
}

void begin_typed(Packer *out, const char *type) {
    begin_map(out, NULL);
    pack_str(out, "type", type);
}

void end(Packer *out) {
    out->depth--;
}

void begin_frame(Packer *out, const char *packet_type) {
    begin_item(out, "frame");
    open_container(out, BIN_16);
    open_container(out, MAP_16);
    pack_str(out, "type", packet_type);
}

void end_frame(Packer *out) {
    size_t packet_at = out->open[out->depth - 1];
    uint8_t crc[CRC_BYTES];
    write_crc(span(out->bytes + packet_at, out->size - packet_at), crc);
    put(out, span(crc, sizeof crc));
    end(out);
    grow_open_container(out, out->size - packet_at);
    end(out);
}
