#include "store/forecast/admission.h"

#include "store/policy/policy.h"
#include "store/util/bits.h"
#include "store/util/macros.h"

#define WINDOW_SHARE 25     /* the window's plain values take this fraction of the memory */
#define HISTORY_PER_KEY 0.5 /* the mean of what the policy's two filters hold */

#define REVIEW_EVERY 64
#define MIN_KEYS 32
/* A total falls to 1/e in a period, which has this many accesses for each key that is held. */
#define PERIOD_PER_KEY 8
#define MIN_PERIOD 1024
#define MIN_DEVIATIONS 1.5
#define SURE_DEVIATIONS 4

/* As fractions of the LRU cache's misses. */
#define MIN_LEAD 0.01
#define MAX_LAG 0.3

/* Reads earn credit for writes, and misses for new keys. Each of those costs 1. */
#define WRITES_PER_READ 16
#define NEW_KEYS_PER_MISS 2
#define MAX_CREDIT 40

#define IN_WINDOW (1U << WINDOW_CACHE)
#define IN_HISTORY (1U << HISTORY_CACHE)
#define IN_MAIN (1U << MAIN_CACHE)

/* Whether new keys follow misses is a matter of the traffic's nature, so a change voids the past.
 */
static void add_key_credit(struct admission *admission, int credit)
{
    int sum = CLAMP(admission->key_credit + credit, 0, MAX_CREDIT);

    if (sum == (admission->is_cache_aside ? 0 : MAX_CREDIT))
        *admission = (struct admission){.write_credit = admission->write_credit,
                                        .is_cache_aside = !admission->is_cache_aside};
    admission->key_credit = sum;
}

void admission_count_read(struct admission *admission, unsigned hits)
{
    bool lru_hits = hits & BIT(CURRENT_SIZE), selective_hits = hits & (IN_WINDOW | IN_MAIN);

    admission->accesses++;
    admission->write_credit = MIN(admission->write_credit + WRITES_PER_READ, MAX_CREDIT);
    admission->losses += lru_hits && !selective_hits;
    if (!lru_hits) {
        add_key_credit(admission, NEW_KEYS_PER_MISS);
        admission->misses++;
        admission->wins += selective_hits;
    }
}

void admission_count_write(struct admission *admission)
{
    admission->accesses++;
    admission->write_credit = MAX(admission->write_credit - 1, -MAX_CREDIT);
}

static double bytes_in(const struct ghosts *ghosts, size_t cache, const struct admission_room *room)
{
    return (double)(ghosts->caches[cache].bytes + ghosts->caches[cache].count * room->per_key);
}

/* The caches share one list, in which a ghost can only become the newest. So a key is admitted when
 * it is used again, and not when it leaves the window; and it is in the history from the start. */
void admission_use(struct admission *admission, struct ghosts *ghosts, struct ghost *ghost,
                   uint32_t bytes, const struct admission_room *room)
{
    double window = room->bytes / WINDOW_SHARE, main = room->bytes - window;
    bool is_known = ghost->held & (IN_WINDOW | IN_HISTORY) && !ghost->awaits_refill;
    bool has_room = bytes_in(ghosts, MAIN_CACHE, room) + bytes < main - window;
    bool is_small = (uint64_t)bytes * POLICY_SMALL_PART * ghosts->caches[MAIN_CACHE].count <
                    ghosts->caches[MAIN_CACHE].bytes;
    bool is_admitted = ghost->held & IN_MAIN || is_known || has_room || is_small;

    admission->is_full = !has_room;
    if (!(ghost->held & BIT(CURRENT_SIZE))) {
        add_key_credit(admission, -1);
        admission->new_keys++;
    }
    admission->admitted += is_admitted && !(ghost->held & IN_MAIN);
    ghosts_use(ghosts, ghost, bytes, ALL_SIZES | (is_admitted ? IN_MAIN : IN_WINDOW | IN_HISTORY));
    if (is_admitted)
        ghosts_drop(ghosts, ghost, IN_WINDOW | IN_HISTORY);

    while (bytes_in(ghosts, MAIN_CACHE, room) > main)
        ghosts_evict(ghosts, MAIN_CACHE);
    while (bytes_in(ghosts, WINDOW_CACHE, room) * room->compression_ratio > window)
        ghosts_evict(ghosts, WINDOW_CACHE);
    while (ghosts->caches[HISTORY_CACHE].count >
           ghosts->caches[WINDOW_CACHE].count + ghosts->caches[MAIN_CACHE].count * HISTORY_PER_KEY)
        ghosts_evict(ghosts, HISTORY_CACHE);
}

/* Admitting all soon washes out the proven keys, and choosing again does not bring them back. So a
 * cache that has just filled does not wait for evidence, and a small lag is borne at first, though
 * less of one the longer it lasts.
 *
 * That is for clients that fetch what they miss. Other keys may be the only copy, like sessions,
 * and are turned away only while the lead is sure. */
static void choose(struct admission *admission, double period)
{
    double lead = admission->wins - admission->losses;
    double variance = admission->wins + admission->losses;

    admission->lagged = lead < 0 ? MIN(admission->lagged + REVIEW_EVERY / period, 1.0) : 0;

    bool is_large = lead > admission->misses * MIN_LEAD ||
                    -lead > admission->misses * MAX_LAG * (1 - admission->lagged);

    if (!admission->is_cache_aside) {
        admission->is_preferred =
            is_large && lead > 0 && lead * lead > SURE_DEVIATIONS * SURE_DEVIATIONS * variance;
    } else if (is_large && lead * lead > MIN_DEVIATIONS * MIN_DEVIATIONS * variance) {
        admission->is_preferred = lead > 0;
        admission->has_evidence = true;
    } else if (!admission->has_evidence) {
        admission->is_preferred = admission->is_full;
    }
}

void admission_review(struct admission *admission, const struct ghosts *ghosts)
{
    if (admission->accesses < REVIEW_EVERY)
        return;

    unsigned keys = ghosts->caches[CURRENT_SIZE].count;
    double period = MAX(keys * PERIOD_PER_KEY, MIN_PERIOD), kept = 1 - REVIEW_EVERY / period;

    choose(admission, period);
    admission->has_enough_keys = keys >= MIN_KEYS;
    admission->accesses = 0;
    admission->wins *= kept;
    admission->losses *= kept;
    admission->misses *= kept;
    admission->new_keys *= kept;
    admission->admitted *= kept;
}

static bool is_selective(const struct admission *admission)
{
    return admission->is_preferred && admission->has_enough_keys && admission->write_credit > 0;
}

unsigned admission_window_part(const struct admission *admission, double compression_ratio)
{
    return is_selective(admission) ? (unsigned)(WINDOW_SHARE * compression_ratio) : 0;
}

static double fraction(double part, double whole)
{
    return part > 0 ? part / whole : 0;
}

struct store_admission admission_result(const struct admission *admission)
{
    if (!is_selective(admission))
        return (struct store_admission){0};
    return (struct store_admission){
        .is_selective = true,
        .saved_misses = fraction(admission->wins - admission->losses, admission->misses),
        .saved_admissions =
            fraction(admission->new_keys - admission->admitted, admission->new_keys),
    };
}
