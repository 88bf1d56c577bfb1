
/* GENERATED */

/* ---- migrations: the saved states of earlier releases ---- */

/* A run of words that carries over: its format, where it stood, how long it is, and where it goes. */
typedef struct {
    uint8_t version, words;
    uint16_t from, to;
} Move;

#define MOVE(version, from, words, member) {version, words, from, offsetof(Cell, member)}
static const Move moves[] = {
@MOVES@
};

/* Where format 2 kept the charge and the length of the period that last ended. */
enum { AT_ENDED = 592 };

SMALL uint32_t former_word(const uint8_t *bytes, size_t offset)
{
    const uint32_t version = get_word(&bytes[AT_VERSION]);
    for (size_t k = 0u; k < sizeof moves / sizeof moves[0]; k++) {
        if (moves[k].version == version && offset - moves[k].to < 4u * moves[k].words) {
            return get_word(&bytes[moves[k].from + (offset - moves[k].to)]);
        }
    }
    return 0u;
}

/* The ring is in its place already. */
SMALL void restore_former(const Constants *model, Cell *cell, const uint8_t *bytes)
{
    const uint32_t version = get_word(&bytes[AT_VERSION]);
    float ended[2];
    clear_words(cell, KEPT_BYTES);
    for (size_t k = 0u; k < sizeof moves / sizeof moves[0]; k++) {
        if (moves[k].version == version) {
            copy_words(&((uint8_t *)cell)[moves[k].to], &bytes[moves[k].from], 4u * moves[k].words);
        }
    }
    copy_words(ended, &bytes[AT_ENDED], sizeof ended);
    migrate(model, cell, (int32_t)version, ended[0], ended[1]);
}

