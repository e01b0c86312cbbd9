#include "span.h"

#include <string.h>

Span span(const void *bytes, size_t size) {
    return (Span){bytes, size};
}

Span span_of(const char *text) {
    return span(text, strlen(text));
}

bool span_equal(Span a, Span b) {
    return a.size == b.size && (a.size == 0 || memcmp(a.bytes, b.bytes, a.size) == 0);
}

bool span_is(Span a, const char *text) {
    return span_equal(a, span_of(text));
}

/* FNV-1a. */
Hash hash_of(Span bytes) {
    return hash_more(UINT64_C(0xCBF29CE484222325), bytes);
}

Hash hash_more(Hash hash, Span bytes) {
    for (size_t i = 0; i < bytes.size; i++) {
        hash = (hash ^ bytes.bytes[i]) * UINT64_C(0x100000001B3);
    }
    return hash;
}

void write_crc(Span body, uint8_t crc[CRC_BYTES]) {
    uint32_t sum = 0xFFFFFFFF;
    for (size_t i = 0; i < body.size; i++) {
        sum ^= body.bytes[i];
        for (int bit = 0; bit < 8; bit++) {
            sum = (sum >> 1) ^ (sum & 1 ? 0xEDB88320 : 0);
        }
    }
    for (int i = 0; i < CRC_BYTES; i++) {
        crc[i] = (uint8_t)(~sum >> (24 - 8 * i));
    }
}

Span without_crc(Span sealed) {
    uint8_t crc[CRC_BYTES];
    if (sealed.size < CRC_BYTES) return span_of("");
    Span body = span(sealed.bytes, sealed.size - CRC_BYTES);
    write_crc(body, crc);
    return memcmp(crc, body.bytes + body.size, CRC_BYTES) == 0 ? body : span_of("");
}
