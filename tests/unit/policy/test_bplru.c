/* Threads hit, evict and insert in one bplru without a mutex. ThreadSanitizer detects races, and
 * the test checks that no update to the bits is lost. */
#include <pthread.h>
#include <stdatomic.h>

#include "store/policy/policy.h"
#include "tests/unit/support/unit.h"

#define THREADS 4
#define BLOCKS 4
#define SLOTS (BLOCKS * POLICY_BLOCK)
#define STEPS 40000

struct job {
    pthread_t thread;
    struct policy *policy;
    atomic_flag *owned; /* models the index, where only one thread can replace an entry */
    uint64_t random;
    size_t evictions, invalid_victims;
};

static bool is_filled(slot_t slot)
{
    return slot < SLOTS && slot % 8 != 0;
}

static void *hit_and_evict(void *context)
{
    struct job *job = context;

    for (size_t step = 0; step < STEPS; step++) {
        policy_bplru.hit(job->policy, (slot_t)(next_random(&job->random) % SLOTS) | 1);

        slot_t victim = policy_bplru.victim(job->policy);

        if (!is_filled(victim)) {
            job->invalid_victims++;
        } else if (!atomic_flag_test_and_set_explicit(&job->owned[victim], memory_order_acquire)) {
            policy_bplru.removed(job->policy, victim);
            policy_bplru.inserted(job->policy, victim, 0);
            atomic_flag_clear_explicit(&job->owned[victim], memory_order_release);
            job->evictions++;
        }
    }
    return NULL;
}

TEST(threads_hit_and_evict_without_a_mutex)
{
    struct policy policy = {&policy_bplru, test_calloc(BLOCKS, policy_bplru.block_size),
                            .block_count = BLOCKS};
    atomic_flag owned[SLOTS] = {0};
    struct job jobs[THREADS];
    bool drained[SLOTS] = {0};
    size_t entries = 0;

    for (slot_t slot = 0; slot < SLOTS; slot++) {
        if (is_filled(slot)) {
            policy_bplru.inserted(&policy, slot, 0);
            entries++;
        }
    }
    for (struct job *job = jobs; job < jobs + THREADS; job++) {
        *job = (struct job){.policy = &policy, .owned = owned, .random = random_bits()};
        assert_int_equal(pthread_create(&job->thread, NULL, hit_and_evict, job), 0);
    }
    for (struct job *job = jobs; job < jobs + THREADS; job++)
        pthread_join(job->thread, NULL);
    for (struct job *job = jobs; job < jobs + THREADS; job++) {
        assert_int_equal(job->invalid_victims, 0);
        assert_in_range(job->evictions, STEPS / 2, STEPS);
    }
    while (entries--) {
        slot_t victim = policy_bplru.victim(&policy);

        assert_true(is_filled(victim) && !drained[victim]);
        drained[victim] = true;
        policy_bplru.removed(&policy, victim);
    }
    test_free(policy.blocks);
}
