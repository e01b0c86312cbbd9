/* Writing MessagePack. A call adds a field to the open map, or with no key, an item to the open array. */
#ifndef PACK_H
#define PACK_H

#include "span.h"

#define PACK_DEPTH 6 /* reply, actions, action, frame, packet, status */

typedef struct {
    uint8_t *bytes;
    size_t capacity, size;
    bool overflowed;
    size_t depth, open[PACK_DEPTH]; /* where the head of each unfinished container lies */
} Packer;

Packer packer(uint8_t *bytes, size_t capacity);

void pack_bool(Packer *out, const char *key, bool value);
void pack_int(Packer *out, const char *key, uint64_t value);
void pack_float(Packer *out, const char *key, double value);
void pack_str(Packer *out, const char *key, const char *text);
void pack_name(Packer *out, const char *key, Span name);
void pack_encoded(Packer *out, const char *key, Span encoded);

void begin_array(Packer *out, const char *key);
void begin_map(Packer *out, const char *key);
/* A map with a `type`, that is a message or an action. */
void begin_typed(Packer *out, const char *type);
void end(Packer *out);

/* An action's `frame`: the packet's fields go between these two. */
void begin_frame(Packer *out, const char *packet_type);
void end_frame(Packer *out);

#endif
