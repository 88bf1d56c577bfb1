/* Makes a whole script of calls at the emulator's full speed, and measures each.
 *
 * In: the records of bmsstream/cexport/calls.py. Out: the sizes of a state and of a gauge, the ticks of a step that
 * does nothing, and then the results and a cost for each call. ../boards.py has the same records.
 */
#include "board.h"

#ifdef DEVICE_MODAL
#include "modal_calls.h"
#define GAUGE_BYTES 0u
#else
#define BMS_SOC_CHECK_ALL
#include "bms_soc_calls.h"
#define GAUGE_BYTES sizeof gauge
#endif

#ifndef BATCH
#define BATCH 32
#endif

typedef struct {
    uint32_t call;
    word_t given[MOST_GIVEN];
} record_t;

typedef struct {
    word_t words[MOST_RESULTS];
    cost_t cost;
} result_t;

static record_t records[BATCH];
static result_t results[BATCH];

/* The compiler must pass it the arguments of a real step, whose own instructions are then what is left. */
#if (defined(__arm__) || defined(__riscv)) && __GNUC__ >= 8
__attribute__((noipa))
#endif
static void idle_step(void *state, uint32_t tick_ms, float current_a, float voltage_v, float temperature_c,
                      void *estimate)
{
    (void)state, (void)tick_ms, (void)current_a, (void)voltage_v, (void)temperature_c, (void)estimate;
}

static void call_idle(void)
{
    idle_step(&cell, given[0].whole, given[1].number, given[2].number, given[3].number, &got.estimate);
}

int main(void)
{
    const uint32_t opening[3] = {sizeof cell, GAUGE_BYTES, measure(call_idle).timer_ticks};
    bulk_write(opening, sizeof opening);

    size_t count;
    while ((count = bulk_read(records, sizeof records) / sizeof records[0]) > 0u) {
        for (size_t k = 0u; k < count; k++) {
            const call_t *call = &calls[records[k].call];
            (void)memcpy(given, records[k].given, sizeof given);
            prepare(call);
            results[k].cost = measure(call->make);
            (void)memcpy(results[k].words, got.words, sizeof got.words);
        }
        bulk_write(results, count * sizeof results[0]);
    }
    return 0;
}
