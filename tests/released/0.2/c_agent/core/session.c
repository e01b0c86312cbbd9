#include "session.h"

#include <math.h>
#include <string.h>

#define PROTOCOL_VERSION 1
#define HELLO_EVERY_MS 500
/* What arrived damaged may have been a step, so ask for it again early. */
#define HELLO_AFTER_DAMAGE_MS 100

static void say(Session *session, const uint8_t *message, size_t size) {
    kiss_send(span(message, size), session->write);
    session->has_spoken = true;
    session->saw_damage = false;
}

static void say_hello(Session *session) {
    uint8_t bytes[2 * MAX_NAME_BYTES + 100];
    Packer out = packer(bytes, sizeof bytes);
    begin_typed(&out, "hello");
    begin_array(&out, "versions");
    pack_int(&out, NULL, PROTOCOL_VERSION);
    end(&out);
    begin_array(&out, "nodes");
    pack_name(&out, NULL, session->agent.name);
    end(&out);
    pack_name(&out, "instance", session->instance);
    pack_int(&out, "max_message_bytes", MAX_MESSAGE_BYTES);
    say(session, bytes, out.size);
}

static void say_bye(Session *session) {
    uint8_t bytes[16];
    Packer out = packer(bytes, sizeof bytes);
    begin_typed(&out, "bye");
    say(session, bytes, out.size);
}

static Packer begin_answer(Session *session, const char *type) {
    Packer out = packer(session->reply, sizeof session->reply);
    begin_typed(&out, type);
    pack_name(&out, "node", session->agent.name);
    return out;
}

static Packer crash(Session *session, const char *reason) {
    Packer out = begin_answer(session, "crash");
    pack_str(&out, "reason", reason);
    return out;
}

static Packer answer(Session *session, Step step, const Event *event) {
    if (event->type == BOOT) {
        if (!event->as.boot.is_agent) return crash(session, "this program can only be an agent");
        if (event->as.boot.config.radio.has_modes) return crash(session, "this agent knows no radio modes");
        session->has_booted = true;
    }
    Packer out = begin_answer(session, "reply");
    pack_int(&out, "sequence", session->sequence);
    begin_array(&out, "actions");
    step.actions = &out;
    agent_step(&session->agent, &step, event);
    end(&out);
    if (fabs(step.wake_at_s) <= MAX_FLOAT) pack_float(&out, "wake_at_s", step.wake_at_s);
    return out.overflowed ? crash(session, "a reply is over MAX_REPLY_BYTES") : out;
}

static void on_step(Session *session, Value message) {
    uint64_t sequence = as_int(field(message, "sequence"));
    Event event = read_event(field(message, "event"));
    Step step = {.now_s = as_instant(field(message, "time_s")),
                 .sensors = read_sensors(field(message, "sensors"))};
    require(message, span_equal(as_name(field(message, "node")), session->agent.name));
    if (*message.malformed || (!session->has_booted && event.type != BOOT)) return;

    /* A first boot may come from a new run, which counts from 1 again. Repeating one does no harm. */
    bool is_first_boot = event.type == BOOT && (!event.as.boot.reset || !session->has_booted);
    if (sequence != session->sequence || is_first_boot) {
        session->sequence = sequence;
        session->reply_size = answer(session, step, &event).size;
    }
    say(session, session->reply, session->reply_size);
}

static void on_refuse(Session *session, Value message) {
    session->refusal = as_str(field(message, "reason"));
    if (!*message.malformed) session->state = REFUSED;
}

void session_start(Session *session, const char *name, const char *instance, WriteByte write) {
    memset(session, 0, sizeof *session);
    session->agent.name = span_of(name);
    session->instance = span_of(instance);
    session->write = write;
    say_hello(session);
}

/* Only one version is offered, so a `welcome` tells nothing that a step does not. */
void session_receive(Session *session, uint8_t byte) {
    Span encoded;
    if (session->state != RUNNING || !kiss_receive(&session->deframer, byte, &encoded)) return;
    bool malformed;
    Value message = unpack(encoded, &malformed);
    Span type = as_str(field(message, "type"));
    if (malformed) {
        session->saw_damage = true;
    } else if (span_is(type, "step")) {
        on_step(session, message);
    } else if (span_is(type, "refuse")) {
        on_refuse(session, message);
    } else if (span_is(type, "bye")) {
        say_bye(session);
        session->state = ENDED;
    }
}

void session_tick(Session *session, uint32_t now_ms) {
    if (session->has_spoken) session->spoke_at_ms = now_ms;
    session->has_spoken = false;
    uint32_t pause_ms = session->saw_damage ? HELLO_AFTER_DAMAGE_MS : HELLO_EVERY_MS;
    if (session->state == RUNNING && now_ms - session->spoke_at_ms >= pause_ms) say_hello(session);
}
