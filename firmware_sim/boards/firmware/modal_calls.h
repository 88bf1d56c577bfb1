/* The small estimator's calls for replay.c, at their places in the table of bms_soc_calls.h. */
#include <string.h>

#include "bms_modal_model.h"

enum { MOST_GIVEN = 6, MOST_RESULTS = 9, STEP_CALL = 1, SLEPT_CALL = 12, AFTER_GAP = 4 };

typedef union {
    float number;
    uint32_t whole;
} word_t;

static word_t given[MOST_GIVEN];
static union {
    word_t words[MOST_RESULTS];
    bms_modal_estimate_t estimate;
} got;

static bms_modal_state_t cell;
static bms_modal_options_t options;
static uint8_t slot[BMS_MODAL_SAVED_BYTES];

static void call_init(void)
{
    options = (bms_modal_options_t){given[0].number, given[1].number, given[2].number};
    got.words[0].whole = (uint32_t)bms_modal_init(&cell, &bms_modal_model, &options);
}

static void call_step(void)
{
    bms_modal_step(&cell, given[0].whole, given[1].number, given[2].number, given[3].number, &got.estimate);
}

static void call_save(void) { bms_modal_save(&cell, slot); }

/* As at power-up. */
static void call_restore(void)
{
    (void)bms_modal_init(&cell, &bms_modal_model, &options);
    got.words[0].whole = (uint32_t)bms_modal_restore(&cell, slot, sizeof slot);
}

static void call_slept(void) { got.words[0].whole = (uint32_t)bms_modal_slept(&cell, given[0].number, given[1].number); }

typedef struct {
    void (*make)(void);
} call_t;

static const call_t calls[] = {{call_init}, {call_step}, {call_save}, {call_restore}, [SLEPT_CALL] = {call_slept}};

static void prepare(const call_t *call)
{
    (void)memset(&got, 0, sizeof got);
    if (call == &calls[STEP_CALL] && given[AFTER_GAP].whole != 0u) {
        bms_modal_mark_gap(&cell);
    }
}
