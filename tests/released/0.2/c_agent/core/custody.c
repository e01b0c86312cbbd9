#include "custody.h"

#include <string.h>

bool is_of_task(const Bundle *bundle, Span task) {
    return bundle->stage != FREE && span_equal(bundle->data.task.id, task);
}

Bundle *custody_find(Custody *custody, Span task, Part part) {
    FOR_EACH_BUNDLE (bundle, custody) {
        if (is_of_task(bundle, task) && bundle->data.part == part) return bundle;
    }
    return NULL;
}

double custody_bits(Custody *custody) {
    double bits = 0;
    FOR_EACH_BUNDLE (bundle, custody) {
        if (bundle->stage != FREE) bits += bundle->data.bits;
    }
    return bits;
}

Bundle *custody_put(Custody *custody, const Data *data, Stage stage, double capacity_bits) {
    Span task = data->task.encoded;
    Bundle *slot = custody_find(custody, data->task.id, data->part);
    double other_bits = custody_bits(custody) - (slot ? slot->data.bits : 0);
    FOR_EACH_BUNDLE (bundle, custody) {
        if (!slot && bundle->stage == FREE) slot = bundle;
    }
    if (!slot || task.size > MAX_TASK_BYTES || other_bits + data->bits > capacity_bits) return NULL;

    bool malformed;
    *slot = (Bundle){.stage = stage, .data = *data};
    memcpy(slot->task_bytes, task.bytes, task.size);
    slot->data.task = read_task(unpack(span(slot->task_bytes, task.size), &malformed));
    return slot;
}

size_t custody_by_deadline(Custody *custody, Bundle *sorted[MAX_BUNDLES]) {
    size_t count = 0;
    FOR_EACH_BUNDLE (bundle, custody) {
        if (bundle->stage == FREE) continue;
        size_t place = count++;
        for (; place > 0 && sorted[place - 1]->data.task.due_s > bundle->data.task.due_s; place--) {
            sorted[place] = sorted[place - 1];
        }
        sorted[place] = bundle;
    }
    return count;
}

static Hash transfer_hash(const Data *data) {
    Hash hash = hash_more(hash_of(data->task.id), span(&data->hop, sizeof data->hop));
    return hash_more(hash, span_of(PART_NAMES[data->part]));
}

bool custody_has_taken(Custody *custody, const Data *data) {
    Hash hash = transfer_hash(data);
    for (size_t i = 0; i < REMEMBERED_TRANSFERS; i++) {
        if (custody->taken[i] == hash) return true;
    }
    const Bundle *held = custody_find(custody, data->task.id, data->part);
    return held && held->data.hop > data->hop;
}

void custody_note_taken(Custody *custody, const Data *data) {
    custody->taken[custody->oldest_taken] = transfer_hash(data);
    custody->oldest_taken = (custody->oldest_taken + 1) % REMEMBERED_TRANSFERS;
}
