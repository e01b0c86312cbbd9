/* The session with the harness. A port gives it bytes and the time, and sends what it writes.
 *
 *   session_start(&session, name, instance, write_byte);
 *   while (session.state == RUNNING) {
 *       if (a byte has come) session_receive(&session, byte);
 *       session_tick(&session, milliseconds);
 *   }
 */
#ifndef SESSION_H
#define SESSION_H

#include "agent.h"
#include "kiss.h"

typedef struct {
    enum { RUNNING, ENDED, REFUSED } state;
    Span refusal; /* for the operator */

    Span instance;
    WriteByte write;
    Deframer deframer;
    bool has_spoken; /* since the last tick */
    bool saw_damage; /* since it last spoke */
    uint32_t spoke_at_ms;

    bool has_booted;
    uint64_t sequence; /* of the step that `reply` answers */
    size_t reply_size;
    uint8_t reply[MAX_REPLY_BYTES];
    Agent agent;
} Session;

/* Both names must outlast the session. `instance` differs after every start. */
void session_start(Session *session, const char *name, const char *instance, WriteByte write);
void session_receive(Session *session, uint8_t byte);
/* Call it every 50 ms or sooner. The count may start anywhere, and wrap. */
void session_tick(Session *session, uint32_t now_ms);

#endif
