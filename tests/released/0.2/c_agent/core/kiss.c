#include "kiss.h"

enum { DATA_COMMAND = 0x00, END = 0xC0, ESCAPE = 0xDB, ESCAPED_END = 0xDC, ESCAPED_ESCAPE = 0xDD };

static void write_escaped(Span bytes, WriteByte write) {
    for (size_t i = 0; i < bytes.size; i++) {
        uint8_t byte = bytes.bytes[i];
        if (byte == END || byte == ESCAPE) {
            write(ESCAPE);
            byte = byte == END ? ESCAPED_END : ESCAPED_ESCAPE;
        }
        write(byte);
    }
}

void kiss_send(Span message, WriteByte write) {
    uint8_t crc[CRC_BYTES];
    write_crc(message, crc);
    write(END);
    write(DATA_COMMAND);
    write_escaped(message, write);
    write_escaped(span(crc, sizeof crc), write);
    write(END);
}

static bool end_of_frame(Deframer *in, Span *message) {
    bool is_whole = in->size > 0 && in->frame[0] == DATA_COMMAND && !in->escaped && !in->damaged;
    bool is_empty = in->size == 0 && !in->escaped;
    *message = is_whole ? without_crc(span(in->frame + 1, in->size - 1)) : span_of("");
    in->size = 0;
    in->escaped = in->damaged = false;
    return !is_empty;
}

bool kiss_receive(Deframer *in, uint8_t byte, Span *message) {
    if (byte == END) return end_of_frame(in, message);
    if (in->escaped) {
        in->damaged |= byte != ESCAPED_END && byte != ESCAPED_ESCAPE;
        in->escaped = false;
        byte = byte == ESCAPED_END ? END : ESCAPE;
    } else if (byte == ESCAPE) {
        in->escaped = true;
        return false;
    }
    in->damaged |= in->size == sizeof in->frame;
    if (in->size < sizeof in->frame) in->frame[in->size++] = byte;
    return false;
}
