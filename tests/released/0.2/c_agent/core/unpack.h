/* Reading MessagePack where it lies, as the protocol's kinds of field.
 *
 * A read that fails gives a zero and raises the flag that `unpack` was given. So read all the fields, look at
 * the flag once, and only then act.
 */
#ifndef UNPACK_H
#define UNPACK_H

#include "span.h"

#define MAX_FLOAT 1e100

typedef struct {
    Span encoded; /* empty for an absent field */
    bool *malformed;
} Value;

Value unpack(Span encoded, bool *malformed);
void require(Value value, bool holds);

Value field(Value map, const char *key);
Value field_named(Value map, Span key);
bool is_present(Value value);
bool is_nil(Value value);

bool as_bool(Value value);
uint64_t as_int(Value value);
double as_instant(Value value);
double as_amount(Value value); /* not negative */
double as_positive(Value value);
Span as_str(Value value);
Span as_name(Value value);
Span as_bin(Value value);

/* What is left of an array's items, or of a map's keys and values in turn. */
typedef struct {
    Value rest;
} Items;

Items array_items(Value array);
Items map_items(Value map);
bool next_item(Items *items, Value *item);

#endif
