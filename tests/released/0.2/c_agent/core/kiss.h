/* Messages on a serial line: KISS frames with a CRC-32. */
#ifndef KISS_H
#define KISS_H

#include "bounds.h"
#include "span.h"

typedef void (*WriteByte)(uint8_t byte);

void kiss_send(Span message, WriteByte write);

/* Starts as all zeros. */
typedef struct {
    uint8_t frame[1 + MAX_MESSAGE_BYTES + CRC_BYTES];
    size_t size;
    bool escaped, damaged;
} Deframer;

/* True when the byte ends a frame. The message is then valid until the next call, and empty if damaged. */
bool kiss_receive(Deframer *in, uint8_t byte, Span *message);

#endif
