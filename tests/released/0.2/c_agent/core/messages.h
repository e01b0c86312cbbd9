/* What the agent is told, as structures. A reader raises the flag of a value that is malformed.
 * Spans and Values point into the message, so they last as long as it does.
 */
#ifndef MESSAGES_H
#define MESSAGES_H

#include "unpack.h"

typedef struct {
    double bandwidth_hz, max_power_w;
} Band;

typedef struct {
    double fixed_power_w, power_slope;
    Band isl, downlink;
    bool has_modes;
} Radio;

typedef struct {
    double frequency_hz, ground_frequency_hz, cycles_per_bit;
    double power_w; /* P_cpu, at `frequency_hz` */
} Cpu;

typedef struct {
    Radio radio;
    Cpu cpu;
    double timeout_s, storage_bits, watchdog_s;
    uint64_t attempts;
    bool keep_late, share_relays, has_battery;
    double reserve_j, full_power_j;
} Config;

typedef struct {
    double gain_per_w, distance_m;
} Link;

typedef struct {
    Value links;
    double supply_w, charge_j;
    bool has_charge;
} Sensors;

typedef struct {
    Span encoded; /* passed on as it came, with any fields of a later release */
    Span id;
    double size_bits, reduction, due_s;
} Task;

typedef struct {
    enum { BOOT, WAKE, NEW_TASK, RECEIVE, SENT, PROCESSED, CAPTURE, UNKNOWN_EVENT } type;
    union {
        struct {
            Config config;
            bool is_agent, reset;
        } boot;
        struct {
            Span sender, frame;
        } receive;
        Task new_task;
        Span task; /* processed, or captured */
    } as;
} Event;

typedef enum { RAW, PRODUCT } Part;
extern const char *const PART_NAMES[2];

typedef struct {
    Task task;
    Part part;
    double share, bits, arrive_by_s;
    uint64_t hop;
} Data;

Event read_event(Value event);
Sensors read_sensors(Value sensors);
Link read_link(Value link);
Task read_task(Value task);
Part read_part(Value part);
Data read_data(Value packet);

#endif
