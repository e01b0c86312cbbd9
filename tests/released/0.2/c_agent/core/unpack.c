#include "unpack.h"

#include <math.h>
#include <string.h>

#define MAX_INT (UINT64_C(1) << 53)
#define MAX_NAME_CHARACTERS 100

typedef enum { INVALID, NIL, BOOL, UNSIGNED, SIGNED, FLOAT, STR, BIN, EXT, FIXEXT, ARRAY, MAP } Kind;

/* How a value begins. `number` is the value's own bits, or the length of what follows. */
typedef struct {
    Kind kind;
    uint64_t number;
    size_t size;
} Head;

/* The formats C0 to DF, with how many bytes of number follow each. */
static const struct {
    uint8_t kind, width;
} FORMATS[32] = {
    {NIL, 0},      {INVALID, 0},  {BOOL, 0},   {BOOL, 0},   {BIN, 1},    {BIN, 2},      {BIN, 4},
    {EXT, 1},      {EXT, 2},      {EXT, 4},    {FLOAT, 4},  {FLOAT, 8},  {UNSIGNED, 1}, {UNSIGNED, 2},
    {UNSIGNED, 4}, {UNSIGNED, 8}, {SIGNED, 1}, {SIGNED, 2}, {SIGNED, 4}, {SIGNED, 8},   {FIXEXT, 0},
    {FIXEXT, 0},   {FIXEXT, 0},   {FIXEXT, 0}, {FIXEXT, 0}, {STR, 1},    {STR, 2},      {STR, 4},
    {ARRAY, 2},    {ARRAY, 4},    {MAP, 2},    {MAP, 4},
};

static Span after(Span bytes, size_t size) {
    return span(bytes.bytes + size, bytes.size - size);
}

static Head read_head(Span from) {
    if (from.size == 0) return (Head){INVALID, 0, 0};
    uint8_t first = from.bytes[0];
    if (first < 0x80) return (Head){UNSIGNED, first, 1};
    if (first < 0x90) return (Head){MAP, first & 0x0Fu, 1};
    if (first < 0xA0) return (Head){ARRAY, first & 0x0Fu, 1};
    if (first < 0xC0) return (Head){STR, first & 0x1Fu, 1};
    if (first >= 0xE0) return (Head){SIGNED, ~UINT64_C(0xFF) | first, 1};

    Head head = {(Kind)FORMATS[first - 0xC0].kind, 0, 1u + FORMATS[first - 0xC0].width};
    if (head.size > from.size) return (Head){INVALID, 0, 0};
    if (head.kind == BOOL) head.number = first & 1;
    if (head.kind == FIXEXT) head.number = 1u << (first - 0xD4);
    if (head.kind == SIGNED && from.bytes[1] & 0x80) head.number = UINT64_MAX;
    for (size_t i = 1; i < head.size; i++) {
        head.number = head.number << 8 | from.bytes[i];
    }
    return head;
}

/* The size of the first value, or 0 if it is broken. Counting in place of recursion bounds the stack. */
static size_t first_size(Span from) {
    Span rest = from;
    for (uint64_t awaited = 1; awaited > 0; awaited--) {
        Head head = read_head(rest);
        uint64_t size = head.size;
        if (head.kind == STR || head.kind == BIN) size += head.number;
        if (head.kind == EXT || head.kind == FIXEXT) size += 1 + head.number;
        if (head.kind == ARRAY) awaited += head.number;
        if (head.kind == MAP) awaited += 2 * head.number;
        if (head.kind == INVALID || size > rest.size) return 0;
        rest = after(rest, (size_t)size);
    }
    return from.size - rest.size;
}

static Value absent(Value within) {
    return (Value){span_of(""), within.malformed};
}

/* What follows the head. */
static Span body(Value value, Kind kind) {
    Head head = read_head(value.encoded);
    require(value, head.kind == kind);
    return head.kind == kind ? after(value.encoded, head.size) : span_of("");
}

Value unpack(Span encoded, bool *malformed) {
    Value value = {encoded, malformed};
    *malformed = encoded.size == 0 || first_size(encoded) != encoded.size;
    return *malformed ? absent(value) : value;
}

void require(Value value, bool holds) {
    if (!holds) *value.malformed = true;
}

Items array_items(Value array) {
    return (Items){{body(array, ARRAY), array.malformed}};
}

Items map_items(Value map) {
    return (Items){{body(map, MAP), map.malformed}};
}

bool next_item(Items *items, Value *item) {
    Span rest = items->rest.encoded;
    *item = (Value){span(rest.bytes, first_size(rest)), items->rest.malformed};
    items->rest.encoded = after(rest, item->encoded.size);
    return is_present(*item);
}

Value field_named(Value map, Span wanted) {
    Value key, value;
    for (Items items = map_items(map); next_item(&items, &key) && next_item(&items, &value);) {
        if (span_equal(body(key, STR), wanted)) return value;
    }
    return absent(map);
}

Value field(Value map, const char *key) {
    return field_named(map, span_of(key));
}

bool is_present(Value value) {
    return value.encoded.size > 0;
}

bool is_nil(Value value) {
    return read_head(value.encoded).kind == NIL;
}

bool as_bool(Value value) {
    Head head = read_head(value.encoded);
    require(value, head.kind == BOOL);
    return head.number == 1;
}

uint64_t as_int(Value value) {
    Head head = read_head(value.encoded);
    require(value, (head.kind == UNSIGNED || head.kind == SIGNED) && head.number <= MAX_INT);
    return head.number;
}

double as_instant(Value value) {
    Head head = read_head(value.encoded);
    double number = NAN;
    if (head.kind == UNSIGNED) {
        number = (double)head.number;
    } else if (head.kind == SIGNED) {
        number = (double)(int64_t)head.number;
    } else if (head.kind == FLOAT && head.size == 1 + sizeof number) {
        memcpy(&number, &head.number, sizeof number);
    } else if (head.kind == FLOAT) {
        uint32_t bits = (uint32_t)head.number;
        float single;
        memcpy(&single, &bits, sizeof single);
        number = single;
    }
    require(value, fabs(number) <= MAX_FLOAT);
    return fabs(number) <= MAX_FLOAT ? number : 0;
}

double as_amount(Value value) {
    double number = as_instant(value);
    require(value, number >= 0);
    return number;
}

double as_positive(Value value) {
    double number = as_instant(value);
    require(value, number > 0);
    return number;
}

/* Names are sent on, so one that is not UTF-8 would spoil a reply. Such text counts as SIZE_MAX. */
static size_t count_characters(Span text) {
    static const uint32_t LEAST[] = {0, 0x80, 0x800, 0x10000};
    size_t count = 0;
    for (size_t at = 0; at < text.size; count++) {
        uint32_t code = text.bytes[at++];
        if (code < 0x80) continue;
        if (code < 0xC0 || code >= 0xF8) return SIZE_MAX;
        size_t more = code < 0xE0 ? 1 : code < 0xF0 ? 2 : 3;
        code &= 0x3Fu >> more;
        for (size_t end = at + more; at < end; at++) {
            if (at == text.size || (text.bytes[at] & 0xC0) != 0x80) return SIZE_MAX;
            code = code << 6 | (text.bytes[at] & 0x3Fu);
        }
        if (code < LEAST[more] || code > 0x10FFFF || (code >= 0xD800 && code <= 0xDFFF)) return SIZE_MAX;
    }
    return count;
}

Span as_str(Value value) {
    Span text = body(value, STR);
    require(value, count_characters(text) != SIZE_MAX);
    return text;
}

Span as_name(Value value) {
    Span name = body(value, STR);
    require(value, name.size > 0 && count_characters(name) <= MAX_NAME_CHARACTERS);
    return name;
}

Span as_bin(Value value) {
    return body(value, BIN);
}
