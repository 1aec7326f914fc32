/* A node serves the blocks that the table gives it, while it has a *proof* that nobody has taken
 * them: a read that found its key in etcd, or else a confirmation from every listed node. The table
 * changes in these ways, each by compare-and-swap:
 *
 *     give      by a block's owner, once it has stopped serving that block
 *     leave     by the node itself, once it serves nothing
 *     evict     by a listed node, once the other's key is gone and its proof must have ended
 *     admit     by a listed node, while all the listed ones have their keys
 *     found     by a newcomer, if no listed node can still be serving
 *     restore   by a listed node, if etcd has lost the table and all have the same one */
#include "server/cluster/cluster_rules.h"

#define PERIOD_MSEC 1000 /* between renewals, and between checks */
#define RETRY_MSEC 250
#define REREAD_MSEC 30000 /* in case the watch has broken silently */
#define WATCH_MSEC 100    /* in which the watch should report a change that is known of */
/* Asking the other nodes starts when a check is this late. */
#define ASK_MARGIN_MSEC (PROOF_MSEC - PERIOD_MSEC - 300)
/* Nodes that want to write take turns, so that few contend. */
#define TURN_MSEC 50
/* Requests wait while an export is sealed. One that has lost a race for the table, or has no etcd,
 * is started again after this long. */
#define CONTENDED_SEAL_MSEC 60
/* This many, a period apart, outlast the lease of a taker that has crashed. */
#define MAX_FAILED_EXPORTS 8
/* Of maxmemory, for each export at one time. More would not fit in what a full node keeps free. */
#define WEIGHT_PER_EXPORT ((int64_t)(64 * MIB))
#define LINGER_MSEC 1000 /* after leaving, in which clients are redirected and not refused */
#define LEAVE_MSEC 1500  /* after the deadline, for recording it */

static stamp_t new_stamp(struct rules *rules)
{
    return (stamp_t)(next_random(&rules->random) >> 12) + 1;
}

static bool is_listed(const struct rules *rules)
{
    return rules->index != NO_NODE;
}

static bool is_gap(const struct table *table, size_t index)
{
    return !*table->nodes[index].id;
}

void rules_init(struct rules *rules, const struct cluster_node *self, int64_t weight)
{
    memset(rules, 0, sizeof *rules);
    rules->self = (struct member){*self, .weight = weight};
    for (const char *c = self->id; *c; c++)
        rules->random = next_random(&rules->random) + (unsigned char)*c;
    rules->index = NO_NODE;
    table_clear(&rules->table);
}

/* Observing. */

static bool is_restart_of(const struct cluster_node *a, const struct cluster_node *b)
{
    return a->endpoint.port == b->endpoint.port && a->tls_port == b->tls_port &&
           (!strcasecmp(a->endpoint.host, b->endpoint.host) ||
            (*a->hostname && !strcasecmp(a->hostname, b->hostname)));
}

/* A restarted node waits for its former self to be evicted, and then gets its blocks at once. */
static bool is_admissible(const struct table *table, const struct member *member)
{
    for (size_t i = 0; i < table->node_count; i++) {
        if (node_has_address_of(&table->nodes[i], &member->node))
            return false;
    }
    return !member->is_leaving;
}

static void spare(struct listed_node *node, msec_t now)
{
    node->spared_until = MAX(node->spared_until, now + WAIT_MSEC);
}

static struct candidate candidate_of(const struct member *member)
{
    return (struct candidate){assignment_seed(&member->node),
                              member->is_leaving ? 0 : (uint64_t)member->weight};
}

static void adopt_table(struct rules *rules, const struct table *table, msec_t now)
{
    for (size_t i = 0; i < MAX_NODES; i++) {
        if (i < MIN(table->node_count, rules->table.node_count) &&
            !strcmp(table->nodes[i].id, rules->table.nodes[i].id))
            continue;
        rules->nodes[i] = (struct listed_node){.spared_until = now + WAIT_MSEC};
        rules->nodes[i].is_replaced =
            i < table->node_count && is_restart_of(&table->nodes[i], &rules->self.node);
        for (struct planned_export *e = rules->exports; e < rules->exports + MAX_EXPORTS; e++)
            e->is_over |= e->taker == i;
    }
    table_copy(&rules->table, table);
    rules->index = table_find(table, slice_of(rules->self.node.id));
}

static void observe_own_key(struct rules *rules, const struct member *key)
{
    int64_t revision = key ? key->revision : 0;

    if (revision != rules->self.revision)
        rules->calls[ACT_CHECK].due_at = rules->calls[ACT_REGISTER].due_at = 0;
    rules->self.revision = revision;
    rules->key_is_current =
        key && key->weight == rules->self.weight && key->is_leaving == rules->self.is_leaving;
}

/* A node that had its key in the last records may have proved that at any time up to now. */
static void observe_members(struct rules *rules, bool spares_all, msec_t now)
{
    struct candidate candidates[MAX_NODES] = {0};
    const struct member *own_key = NULL;

    for (size_t i = 0; i < rules->table.node_count; i++) {
        if (spares_all || rules->nodes[i].has_key)
            spare(&rules->nodes[i], now);
        rules->nodes[i].has_key = false;
    }
    rules->has_newcomers = rules->has_takers = false;
    for (size_t i = 0; i < rules->records->member_count; i++) {
        const struct member *member = &rules->records->members[i];
        uint8_t index = table_find(&rules->table, slice_of(member->node.id));

        if (!strcmp(member->node.id, rules->self.node.id))
            own_key = member;
        if (index == NO_NODE) {
            rules->has_newcomers |= is_admissible(&rules->table, member);
            continue;
        }
        rules->nodes[index].has_key = true;
        rules->nodes[index].is_leaving = member->is_leaving;
        candidates[index] = candidate_of(member);
        rules->has_takers |= candidates[index].weight > 0;
    }
    observe_own_key(rules, own_key);
    if (memcmp(candidates, rules->candidates, sizeof candidates) != 0 || !rules->has_takers) {
        memcpy(rules->candidates, candidates, sizeof candidates);
        assign_blocks(candidates, MAX_NODES, rules->targets);
    }
}

static void survey(struct rules *rules)
{
    rules->rank = 0;
    rules->is_settled = true;
    for (size_t i = 0; i < rules->table.node_count; i++) {
        const struct listed_node *node = &rules->nodes[i];

        rules->rank += node->has_key && i < rules->index;
        rules->is_settled &= is_gap(&rules->table, i) || (node->has_key && !node->is_leaving);
    }
    rules->has_orphans = memchr(rules->table.owners, NO_NODE, BLOCK_COUNT);
    rules->needs_plan = true;
}

void rules_observe(struct rules *rules, const struct records *records, msec_t now)
{
    const struct table *table = &records->table;
    bool is_lost = is_listed(rules) &&
                   (!records->table_revision ||
                    (table->birth == rules->table.birth && table->version < rules->table.version));
    bool was_listed = is_listed(rules);
    bool may_hide_return = records->returns_revision != rules->returns_revision || rules->lost_at ||
                           table->birth != rules->table.birth;
    bool has_moved = records->table_revision != rules->table_revision ||
                     records->returns_revision != rules->returns_revision;

    if (!rules->records || records->table_revision != rules->table_revision)
        rules->founds_at = now + WAIT_MSEC;
    if (has_moved)
        rules->calls[ACT_WRITE].due_at = 0;
    if (has_moved && !is_lost && rules->is_pending) {
        rules->is_pending = rules->is_roster_pending = false;
        for (struct planned_export *e = rules->exports; e < rules->exports + MAX_EXPORTS; e++)
            e->has_lost_race |= e->is_in_draft;
    }
    rules->records = records;
    rules->table_revision = records->table_revision;
    rules->returns_revision = records->returns_revision;
    rules->lost_at = !is_lost ? 0 : rules->lost_at ? rules->lost_at : now;
    if (!is_lost)
        adopt_table(rules, table, now);
    /* A key may have come and gone unseen. A newcomer waits out the promises of the others. */
    observe_members(rules, may_hide_return || (is_listed(rules) && !was_listed), now);
    survey(rules);
}

/* The nodes have not agreed on the table that etcd lost, so this one starts again as a newcomer. */
static void abandon_table(struct rules *rules, msec_t now)
{
    rules->index = NO_NODE;
    rules->is_pending = rules->is_roster_pending = false;
    rules->founds_at = now + WAIT_MSEC;
    memset(rules->held, 0, sizeof rules->held);
    rules->needs_own = true;
    rules_observe(rules, rules->records, now);
}

/* Planning the blocks. */

static stamp_t wanted_ticket(const struct rules *rules, size_t block)
{
    bool is_own = is_listed(rules) && rules->table.owners[block] == rules->index;

    return is_own && !rules->released[block] ? rules->table.tickets[block] : 0;
}

static bool may_give(const struct rules *rules)
{
    return !rules->lost_at && (rules->is_settled || rules->self.is_leaving);
}

static void plan_block(struct rules *rules, size_t block)
{
    uint8_t target = rules->targets[block], exporter = rules->exporters[block];
    bool is_own = is_listed(rules) && rules->table.owners[block] == rules->index;
    bool is_owed = is_own && target != rules->index && target != NO_NODE && !exporter;
    bool goes_empty =
        rules->is_letting_go ||
        (is_owed && may_give(rules) && rules->nodes[target].failed_exports >= MAX_FAILED_EXPORTS);

    rules->released[block] =
        is_own && (goes_empty || (rules->released[block] && rules->is_pending));
    rules->has_released |= rules->released[block];

    stamp_t wanted = wanted_ticket(rules, block);

    rules->has_blocks |= wanted != 0;
    if (is_owed && wanted)
        rules->owed[target]++;
    if (wanted != rules->held[block]) {
        rules->held[block] = 0;
        rules->needs_own = true;
    }
    if (exporter && !rules->held[block])
        rules->exports[exporter - 1].is_over = true;
}

static void plan(struct rules *rules)
{
    rules->needs_plan = rules->has_released = rules->has_blocks = false;
    memset(rules->owed, 0, sizeof rules->owed);
    for (size_t block = 0; block < BLOCK_COUNT; block++)
        plan_block(rules, block);
    for (size_t i = 0; !rules->has_released && i < MAX_NODES; i++) {
        if (rules->nodes[i].failed_exports >= MAX_FAILED_EXPORTS)
            rules->nodes[i].failed_exports = 0;
    }
}

static void add_block(struct slot_set *slots, size_t block)
{
    for (unsigned i = 0; i < BLOCK_SLOTS; i++)
        slot_set_add(slots, (unsigned)block * BLOCK_SLOTS + i);
}

void rules_slots(const struct rules *rules, bool (*has_imported)(void *context, stamp_t ticket),
                 void *context, struct slot_set *owned, struct slot_set *kept)
{
    *owned = *kept = (struct slot_set){0};
    for (size_t block = 0; block < BLOCK_COUNT; block++) {
        stamp_t ticket = wanted_ticket(rules, block);

        if (ticket)
            add_block(owned, block);
        if (ticket && (rules->held[block] == ticket || has_imported(context, ticket)))
            add_block(kept, block);
    }
}

bool rules_share(const struct rules *rules, struct slot_set *slots)
{
    for (size_t block = 0; is_listed(rules) && block < BLOCK_COUNT; block++) {
        if (rules->targets[block] == rules->index)
            add_block(slots, block);
    }
    return is_listed(rules) || rules->self.is_leaving;
}

/* Exporting. */

void rules_export_slots(const struct rules *rules, unsigned index, struct slot_set *slots)
{
    *slots = (struct slot_set){0};
    for (size_t block = 0; block < BLOCK_COUNT; block++) {
        if (rules->exporters[block] == index + 1)
            add_block(slots, block);
    }
}

void rules_note_export(struct rules *rules, unsigned index, enum export_state state, msec_t now)
{
    struct planned_export *export = &rules->exports[index];
    struct listed_node *taker = &rules->nodes[export->taker];

    if (state == export->state)
        return;
    export->state = state;
    export->sealed_at = now;
    if (state == EXPORT_SEALED) {
        taker->failed_exports = 0;
    } else if (!export->is_over) {
        export->is_over = true;
        taker->failed_exports++;
        taker->exports_at = now + PERIOD_MSEC;
    }
}

static bool is_recordable(const struct rules *rules, const struct planned_export *export)
{
    return export->ticket && export->state == EXPORT_SEALED && !export->is_over &&
           rules->candidates[export->taker].weight;
}

/* An export that may have been recorded stays sealed, since its taker may be serving. */
static bool must_end(const struct rules *rules, const struct planned_export *export, msec_t now)
{
    bool is_contended = (export->has_lost_race || !rules->has_etcd) && !rules->self.is_leaving;

    if (export->is_in_draft && rules->is_pending)
        return false;
    return export->is_over || !rules->candidates[export->taker].weight ||
           (export->state == EXPORT_SEALED &&
            now - export->sealed_at > (is_contended ? CONTENDED_SEAL_MSEC : CALL_MSEC));
}

static struct action end_export(struct rules *rules, unsigned index)
{
    for (size_t block = 0; block < BLOCK_COUNT; block++) {
        if (rules->exporters[block] == index + 1)
            rules->exporters[block] = 0;
    }
    rules->exports[index].ticket = 0;
    rules->needs_plan = true;
    return (struct action){ACT_END_EXPORT, .index = index};
}

static struct action start_export(struct rules *rules, unsigned index, uint8_t taker)
{
    for (size_t block = 0; block < BLOCK_COUNT; block++) {
        if (rules->held[block] && rules->targets[block] == taker && !rules->exporters[block])
            rules->exporters[block] = (uint8_t)(index + 1);
    }
    rules->exports[index] = (struct planned_export){new_stamp(rules), .taker = taker};
    rules->owed[taker] = 0;
    return (struct action){ACT_EXPORT, .index = index};
}

/* True once this node has had a reason to write for as long as its rank says. */
static bool is_turn(const struct rules *rules, bool has_reason, msec_t *turn_at, msec_t now)
{
    if (!has_reason)
        *turn_at = 0;
    else if (!*turn_at)
        *turn_at = now + (rules->self.is_leaving ? 0 : rules->rank * TURN_MSEC);
    return has_reason && now >= *turn_at;
}

static struct action next_export(struct rules *rules, msec_t now)
{
    unsigned unused = MAX_EXPORTS;
    uint8_t taker = NO_NODE;

    for (unsigned i = 0; i < MAX_EXPORTS; i++) {
        if (rules->exports[i].ticket && must_end(rules, &rules->exports[i], now))
            return end_export(rules, i);
        if (!rules->exports[i].ticket && (!i || i < rules->self.weight / WEIGHT_PER_EXPORT))
            unused = i;
    }
    for (size_t i = 0; i < rules->table.node_count; i++) {
        if (rules->owed[i] && now >= rules->nodes[i].exports_at)
            taker = (uint8_t)i;
    }
    if (is_turn(rules, taker != NO_NODE && may_give(rules), &rules->gives_at, now) &&
        unused < MAX_EXPORTS && rules->has_etcd && !rules->is_pending)
        return start_export(rules, unused, taker);
    return (struct action){.kind = ACT_NONE};
}

/* Writing the table. */

static bool is_silent(const struct rules *rules, size_t index, msec_t now)
{
    return !is_gap(&rules->table, index) && !rules->nodes[index].has_key &&
           now >= rules->nodes[index].spared_until;
}

struct census {
    size_t listed, keyless, silent, replaced, forgotten;
};

static struct census take_census(const struct rules *rules, msec_t now)
{
    struct census census = {0};

    for (size_t i = 0; i < rules->table.node_count; i++) {
        if (is_gap(&rules->table, i))
            continue;
        census.listed++;
        census.keyless += !rules->nodes[i].has_key;
        census.silent += is_silent(rules, i, now);
        census.replaced += rules->nodes[i].is_replaced;
        census.forgotten += rules->nodes[i].is_forgotten;
    }
    return census;
}

/* Nodes without keys may be serving by each other's confirmations, unless one of them is dead; an
 * address that several have shows nothing. If there is no table, etcd may have lost it, and they
 * get time to put it back. */
static bool may_found(const struct rules *rules, msec_t now)
{
    struct census census = take_census(rules, now);

    if (!rules->table_revision)
        return now >= rules->founds_at;
    return !census.listed ||
           (census.silent == census.listed && (census.replaced == 1 || census.forgotten));
}

/* A new roster would end the failsafe of a node that has no key, so newcomers wait for it. */
static bool may_admit(const struct rules *rules, struct census census)
{
    return census.keyless == census.silent &&
           (census.silent || (rules->has_newcomers && census.listed < MAX_NODES));
}

static bool is_tidying(struct rules *rules, msec_t now)
{
    struct census census = take_census(rules, now);

    return is_turn(rules,
                   census.silent || may_admit(rules, census) ||
                       (rules->has_orphans && rules->has_takers),
                   &rules->tidies_at, now);
}

static bool is_unlisting(const struct rules *rules)
{
    return rules->self.is_leaving && !rules->has_blocks && !rules->needs_own;
}

/* A pending write is settled by another, even one that changes nothing. */
static bool wants_write(struct rules *rules, msec_t now)
{
    if (rules->lost_at)
        return now < rules->restores_until;
    if (!is_listed(rules))
        return !rules->self.is_leaving && may_found(rules, now);
    for (size_t i = 0; i < MAX_EXPORTS; i++) {
        if (is_recordable(rules, &rules->exports[i]))
            return true;
    }
    return is_tidying(rules, now) || rules->is_pending || is_unlisting(rules) ||
           (rules->has_released && !rules->needs_own);
}

static void draft_gifts(struct rules *rules)
{
    for (struct planned_export *e = rules->exports; e < rules->exports + MAX_EXPORTS; e++)
        e->is_in_draft = is_recordable(rules, e) || (e->is_in_draft && rules->is_pending);
    for (size_t block = 0; block < BLOCK_COUNT; block++) {
        uint8_t exporter = rules->exporters[block];

        if (exporter && is_recordable(rules, &rules->exports[exporter - 1])) {
            rules->draft.owners[block] = rules->exports[exporter - 1].taker;
            rules->draft.tickets[block] = rules->exports[exporter - 1].ticket;
        } else if (rules->released[block] && !rules->needs_own) {
            rules->draft.owners[block] = NO_NODE;
        }
    }
}

static void unlist(struct table *draft, size_t index)
{
    draft->nodes[index] = (struct cluster_node){0};
    draft->roster = draft->stamp;
    for (size_t block = 0; block < BLOCK_COUNT; block++) {
        if (draft->owners[block] == index)
            draft->owners[block] = NO_NODE;
    }
}

static void admit_newcomers(struct table *draft, const struct records *records)
{
    size_t index = 0;

    for (size_t i = 0; i < records->member_count; i++) {
        const struct member *member = &records->members[i];

        while (index < draft->node_count && !is_gap(draft, index))
            index++;
        if (index == MAX_NODES || !is_admissible(draft, member))
            continue;
        draft->nodes[index] = member->node;
        draft->node_count = MAX(draft->node_count, index + 1);
        draft->roster = draft->stamp;
    }
}

/* No export has the ticket that these blocks get, so they start empty. */
static void place_orphans(struct table *draft, const struct records *records)
{
    struct candidate candidates[MAX_NODES] = {0};
    uint8_t targets[BLOCK_COUNT];

    for (size_t i = 0; i < records->member_count; i++) {
        uint8_t index = table_find(draft, slice_of(records->members[i].node.id));

        if (index != NO_NODE)
            candidates[index] = candidate_of(&records->members[i]);
    }
    assign_blocks(candidates, MAX_NODES, targets);
    for (size_t block = 0; block < BLOCK_COUNT; block++) {
        if (draft->owners[block] == NO_NODE) {
            draft->owners[block] = targets[block];
            draft->tickets[block] = targets[block] == NO_NODE ? 0 : draft->stamp;
        }
    }
}

static void draft_changes(struct rules *rules, msec_t now)
{
    draft_gifts(rules);
    if (is_tidying(rules, now)) {
        for (size_t i = 0; i < rules->table.node_count; i++) {
            if (is_silent(rules, i, now))
                unlist(&rules->draft, i);
        }
        if (may_admit(rules, take_census(rules, now)))
            admit_newcomers(&rules->draft, rules->records);
    }
    if (is_unlisting(rules))
        unlist(&rules->draft, rules->index);
    rules->is_pending = true;
    rules->is_roster_pending |= rules->draft.roster != rules->table.roster;
}

static void draft_table(struct rules *rules, msec_t now)
{
    struct table *draft = &rules->draft;

    table_copy(draft, &rules->table);
    if (rules->lost_at)
        return;
    if (!is_listed(rules))
        table_clear(draft);
    draft->version = rules->table.version + 1;
    draft->stamp = new_stamp(rules);
    if (is_listed(rules)) {
        draft_changes(rules, now);
    } else {
        draft->birth = draft->stamp;
        admit_newcomers(draft, rules->records);
    }
    if (memchr(draft->owners, NO_NODE, BLOCK_COUNT))
        place_orphans(draft, rules->records);
}

/* The failsafe. */

/* While a write is pending, this node cannot tell which table is current. But if it only gives
 * blocks, which are not served meanwhile, the roster is the same either way. */
static bool is_current(const struct rules *rules, stamp_t asked)
{
    return is_listed(rules) && ((asked == rules->table.roster && !rules->is_roster_pending) ||
                                (asked == -rules->table.stamp && !rules->is_pending));
}

/* A node that has no key and does not get its confirmations must not hold up its own eviction. */
bool rules_confirm(struct rules *rules, struct slice id, stamp_t asked, bool is_serving, msec_t now)
{
    uint8_t index = table_find(&rules->table, id);

    if (index == NO_NODE || !is_current(rules, asked))
        return false;

    struct listed_node *node = &rules->nodes[index];

    if (rules->has_etcd && !rules->lost_at && !node->has_key && (!is_serving || node->is_forgotten))
        return false;
    spare(node, now);
    return true;
}

bool rules_forget(struct rules *rules, struct slice id, msec_t now)
{
    uint8_t index = table_find(&rules->table, id);

    if (index == NO_NODE)
        return false;
    rules->nodes[index].is_forgotten = true;
    spare(&rules->nodes[index], now);
    return true;
}

/* To serve, it is enough that all have the same roster. To restore, they need the same table. */
static bool wants_to_ask(struct rules *rules, msec_t now)
{
    msec_t until = rules->lost_at ? rules->restores_until : rules->proven_until;

    rules->asked = rules->lost_at ? -rules->table.stamp : rules->table.roster;
    return until - now < ASK_MARGIN_MSEC && is_current(rules, rules->asked);
}

/* Calls. */

void rules_reread(struct rules *rules, msec_t now)
{
    struct rules_call *read = &rules->calls[ACT_READ];

    read->due_at = MIN(read->due_at, MAX(now + WATCH_MSEC, read->sent_at + RETRY_MSEC));
}

void rules_lose_records(struct rules *rules, msec_t now)
{
    rules->records = NULL;
    rules->has_etcd = false;
    rules_reread(rules, now);
}

/* The records are as new as the key that was read, so they show any eviction before it. */
static void note_check(struct rules *rules, bool is_done, int64_t revision, msec_t now)
{
    rules->has_etcd = rules->is_just_checked =
        is_done && rules->records && revision && revision == rules->self.revision;
    if (is_done && revision != rules->self.revision)
        rules_reread(rules, now);
    if (rules->has_etcd && !rules->lost_at) {
        rules->proven_until =
            MAX(rules->proven_until, rules->calls[ACT_CHECK].sent_at + PROOF_MSEC);
        rules->is_in_failsafe = false;
    }
}

static void note_confirmations(struct rules *rules)
{
    msec_t until = rules->calls[ACT_ASK].sent_at + PROOF_MSEC;

    rules->is_in_failsafe |= !rules->has_etcd || rules->lost_at;
    rules->proven_until = MAX(rules->proven_until, until);
    if (rules->asked == -rules->table.stamp)
        rules->restores_until = until;
}

static void note_owned(struct rules *rules)
{
    for (size_t block = 0; block < BLOCK_COUNT; block++)
        rules->held[block] = wanted_ticket(rules, block);
    rules->needs_own = false;
}

void rules_answer(struct rules *rules, enum action_kind call, enum etcd_outcome outcome,
                  int64_t value, msec_t now)
{
    struct rules_call *ended = &rules->calls[call];
    bool is_done = outcome == ETCD_DONE;

    ended->is_open = false;
    if (!is_done)
        ended->due_at = call == ACT_OWN ? now + 1 : MIN(ended->due_at, now + RETRY_MSEC);
    if (call == ACT_GRANT && is_done)
        rules->lease = value;
    if ((call == ACT_RENEW || call == ACT_REGISTER) && outcome == ETCD_REFUSED) {
        rules->lost_leases += call == ACT_RENEW;
        rules->lease = 0;
    }
    if (call == ACT_REVOKE)
        rules->lease = 0;
    if (call == ACT_CHECK)
        note_check(rules, is_done, value, now);
    if (call == ACT_WRITE && ended->due_at)
        ended->due_at = now + RETRY_MSEC;
    if (call == ACT_ASK && is_done)
        note_confirmations(rules);
    if (call == ACT_OWN && is_done)
        note_owned(rules);
}

static bool is_due(const struct rules *rules, enum action_kind call, msec_t now)
{
    return !rules->calls[call].is_open && now >= rules->calls[call].due_at;
}

static struct action start_call(struct rules *rules, enum action_kind call, msec_t period,
                                msec_t now)
{
    rules->calls[call] = (struct rules_call){true, now, now + period};
    return (struct action){.kind = call};
}

static struct action next_for_key(struct rules *rules, msec_t now)
{
    bool has_room =
        is_listed(rules) || rules->records->member_count < MAX_NODES || rules->self.revision;

    if (!rules->lease && has_room && is_due(rules, ACT_GRANT, now))
        return start_call(rules, ACT_GRANT, RETRY_MSEC, now);
    if (rules->lease && is_due(rules, ACT_RENEW, now))
        return start_call(rules, ACT_RENEW, PERIOD_MSEC, now);
    if (!rules->lease || !has_room || !is_due(rules, ACT_REGISTER, now) ||
        (rules->key_is_current && rules->registered_lease == rules->lease))
        return (struct action){.kind = ACT_NONE};

    struct action action = start_call(rules, ACT_REGISTER, PERIOD_MSEC, now);

    action.is_a_return = rules->has_registered && !rules->self.revision;
    rules->has_registered = true;
    rules->registered_lease = rules->lease;
    return action;
}

/* A write that gets no answer leaves its blocks or the roster in doubt until etcd is back, so it
 * is sent only straight after a check that got one. */
static struct action next_for_table(struct rules *rules, msec_t now)
{
    const struct rules_call *write = &rules->calls[ACT_WRITE];
    bool writes = is_due(rules, ACT_WRITE, now) && rules->key_is_current && rules->has_etcd &&
                  wants_write(rules, now);
    bool is_checked = rules->is_just_checked;

    rules->is_just_checked = false;
    /* The watch has not told of the last write's outcome. */
    if (write->due_at && is_due(rules, ACT_WRITE, now) &&
        rules->calls[ACT_READ].sent_at <= write->sent_at)
        rules->calls[ACT_READ].due_at = 0;
    if (writes && is_checked) {
        draft_table(rules, now);
        return start_call(rules, ACT_WRITE, RETRY_MSEC, now);
    }
    if (writes ? !rules->calls[ACT_CHECK].is_open : is_due(rules, ACT_CHECK, now))
        return start_call(rules, ACT_CHECK, PERIOD_MSEC, now);
    return (struct action){.kind = ACT_NONE};
}

/* The proof covers only what the keeper has been told. */
static struct action next_for_keeper(struct rules *rules, msec_t now)
{
    if (rules->needs_plan)
        plan(rules);
    if (rules->needs_own)
        return is_due(rules, ACT_OWN, now) ? start_call(rules, ACT_OWN, 0, now)
                                           : (struct action){.kind = ACT_NONE};
    if (rules->serves_until == rules->proven_until)
        return next_export(rules, now);
    rules->serves_until = rules->proven_until;
    return (struct action){.kind = ACT_SERVE};
}

/* Leaving. */

void rules_set_weight(struct rules *rules, int64_t weight)
{
    rules->key_is_current &= weight == rules->self.weight;
    rules->self.weight = weight;
}

void rules_leave(struct rules *rules, msec_t deadline)
{
    rules->leaves_by = rules->self.is_leaving ? MIN(rules->leaves_by, deadline) : deadline;
    rules->key_is_current &= rules->self.is_leaving;
    rules->self.is_leaving = true;
}

void rules_extend_leave(struct rules *rules, msec_t deadline)
{
    if (!rules->is_letting_go)
        rules->leaves_by = MAX(rules->leaves_by, deadline);
}

static struct action next_for_leaving(struct rules *rules, msec_t now)
{
    bool has_nobody = rules->key_is_current && !rules->has_takers && !rules->has_newcomers &&
                      !take_census(rules, now).keyless;

    if (!rules->is_letting_go && (now >= rules->leaves_by || has_nobody))
        rules->is_letting_go = rules->needs_plan = true;
    if (is_listed(rules))
        rules->lingers_until = now + (rules->is_letting_go ? 0 : LINGER_MSEC);
    if (now >= rules->leaves_by + LEAVE_MSEC ||
        (!is_listed(rules) && !rules->lease && now >= rules->lingers_until))
        return (struct action){.kind = ACT_STOP};
    if (!is_listed(rules) && rules->lease && is_due(rules, ACT_REVOKE, now))
        return start_call(rules, ACT_REVOKE, 0, now);
    return (struct action){.kind = ACT_NONE};
}

struct action rules_next(struct rules *rules, msec_t now)
{
    struct action action = {.kind = ACT_NONE};

    if (rules->lost_at && rules->records &&
        now > MAX(rules->lost_at + WAIT_MSEC, rules->proven_until))
        abandon_table(rules, now);
    if (rules->self.is_leaving && (action = next_for_leaving(rules, now)).kind != ACT_NONE)
        return action;
    if (is_due(rules, ACT_READ, now))
        return start_call(rules, ACT_READ, REREAD_MSEC, now);
    if ((action = next_for_keeper(rules, now)).kind != ACT_NONE)
        return action;
    if (is_due(rules, ACT_ASK, now) && wants_to_ask(rules, now))
        return start_call(rules, ACT_ASK, RETRY_MSEC, now);
    if (!rules->records || (rules->self.is_leaving && !is_listed(rules)))
        return action;
    action = next_for_key(rules, now);
    return action.kind != ACT_NONE ? action : next_for_table(rules, now);
}
