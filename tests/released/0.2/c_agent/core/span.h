/* Bytes that lie somewhere else, and their checksums. */
#ifndef SPAN_H
#define SPAN_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct {
    const uint8_t *bytes;
    size_t size;
} Span;

Span span(const void *bytes, size_t size);
Span span_of(const char *text);
bool span_equal(Span a, Span b);
bool span_is(Span a, const char *text);

/* 64 bits that stand for a name or a plan, where keeping it whole would take too much memory. */
typedef uint64_t Hash;
Hash hash_of(Span bytes);
Hash hash_more(Hash hash, Span bytes);

#define CRC_BYTES 4
void write_crc(Span body, uint8_t crc[CRC_BYTES]);
/* What precedes a correct CRC, or else nothing. */
Span without_crc(Span sealed);

#endif
