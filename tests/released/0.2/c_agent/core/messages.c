#include "messages.h"

const char *const PART_NAMES[2] = {[RAW] = "raw", [PRODUCT] = "processed"};

static Band read_band(Value band) {
    return (Band){as_positive(field(band, "bandwidth_hz")), as_positive(field(band, "max_power_w"))};
}

static Radio read_radio(Value radio) {
    Value modes = field(radio, "modes");
    return (Radio){
        .fixed_power_w = as_amount(field(radio, "fixed_power_w")),
        .power_slope = as_positive(field(radio, "power_slope")),
        .isl = read_band(field(radio, "isl")),
        .downlink = read_band(field(radio, "downlink")),
        .has_modes = is_present(modes) && is_present(array_items(modes).rest),
    };
}

static Cpu read_cpu(Value cpu) {
    double f = as_positive(field(cpu, "frequency_hz"));
    double dynamic_w = as_amount(field(cpu, "capacitance_j_per_hz2")) * f * f * f;
    return (Cpu){
        .frequency_hz = f,
        .ground_frequency_hz = as_positive(field(cpu, "ground_frequency_hz")),
        .cycles_per_bit = as_amount(field(cpu, "cycles_per_bit")),
        .power_w = as_amount(field(cpu, "static_power_w")) + dynamic_w,
    };
}

static Config read_config(Value config) {
    Value retries = field(config, "retries"), battery = field(config, "battery");
    return (Config){
        .radio = read_radio(field(config, "radio")),
        .cpu = read_cpu(field(config, "cpu")),
        .timeout_s = as_amount(field(retries, "timeout_s")),
        .attempts = as_int(field(retries, "attempts")),
        .storage_bits = as_amount(field(config, "storage_bits")),
        .watchdog_s = as_positive(field(config, "watchdog_s")),
        .keep_late = as_bool(field(config, "keep_late")),
        .share_relays = as_bool(field(config, "share_relays")),
        .has_battery = !is_nil(battery),
        .reserve_j = is_nil(battery) ? 0 : as_amount(field(battery, "reserve_j")),
        .full_power_j = is_nil(battery) ? 0 : as_amount(field(battery, "full_power_j")),
    };
}

Event read_event(Value value) {
    static const char *const TYPES[] = {"boot", "wake",      "new_task", "receive",
                                        "sent", "processed", "capture"};
    Event event = {.type = BOOT};
    Span type = as_str(field(value, "type"));
    while (event.type < UNKNOWN_EVENT && !span_is(type, TYPES[event.type])) event.type++;

    if (event.type == BOOT) {
        Value reset = field(value, "reset");
        event.as.boot.reset = is_present(reset) && as_bool(reset);
        event.as.boot.is_agent = span_is(as_str(field(value, "role")), "agent");
        if (event.as.boot.is_agent) event.as.boot.config = read_config(field(value, "config"));
    } else if (event.type == RECEIVE) {
        event.as.receive.sender = as_name(field(value, "sender"));
        event.as.receive.frame = as_bin(field(value, "frame"));
    } else if (event.type == NEW_TASK) {
        event.as.new_task = read_task(field(value, "task"));
    } else if (event.type == PROCESSED || event.type == CAPTURE) {
        event.as.task = as_name(field(value, "task"));
    }
    return event;
}

Sensors read_sensors(Value value) {
    Sensors sensors = {.links = value};
    if (!is_present(value)) return sensors;
    Value supply = field(value, "supply_w"), charge = field(value, "charge_j"), peer, link;
    sensors.supply_w = is_present(supply) ? as_amount(supply) : 0;
    sensors.has_charge = is_present(charge) && !is_nil(charge);
    sensors.charge_j = sensors.has_charge ? as_amount(charge) : 0;
    sensors.links = field(value, "links");
    if (!is_present(sensors.links)) return sensors;
    for (Items links = map_items(sensors.links); next_item(&links, &peer) && next_item(&links, &link);) {
        as_name(peer);
        read_link(link);
    }
    return sensors;
}

Link read_link(Value link) {
    return (Link){as_positive(field(link, "gain_per_w")), as_amount(field(link, "distance_m"))};
}

Task read_task(Value value) {
    Value processor = field(value, "processor");
    Task task = {
        .encoded = value.encoded,
        .id = as_name(field(value, "id")),
        .size_bits = as_positive(field(value, "size_bits")),
        .reduction = as_amount(field(value, "reduction")),
        .due_s = as_instant(field(value, "due_s")),
    };
    as_name(field(value, "source"));
    if (is_present(processor)) as_str(processor);
    require(value, task.reduction >= 1);
    return task;
}

Part read_part(Value part) {
    Span name = as_str(part);
    require(part, span_is(name, PART_NAMES[RAW]) || span_is(name, PART_NAMES[PRODUCT]));
    return span_is(name, PART_NAMES[RAW]) ? RAW : PRODUCT;
}

Data read_data(Value packet) {
    Data data = {
        .task = read_task(field(packet, "task")),
        .part = read_part(field(packet, "part")),
        .share = as_amount(field(packet, "share")),
        .bits = as_positive(field(packet, "bits")),
        .arrive_by_s = as_instant(field(packet, "arrive_by_s")),
        .hop = as_int(field(packet, "hop")),
    };
    as_amount(field(packet, "price_w"));
    require(packet, data.share <= 1);
    return data;
}
