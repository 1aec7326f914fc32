#include "server/net/surety.h"

#include "store/bits.h"

/* As measured with OpenSSL 3.0, rounded up. */
#define SILENT_BYTES (12 * KIB)
#define HANDSHAKE_BYTES (96 * KIB)

void surety_post(struct surety *surety, const struct account *account)
{
    surety->bytes = SILENT_BYTES;
    budget_seize(account->budget, account->client, SILENT_BYTES, account->now);
}

size_t surety_raise(struct surety *surety, const struct account *account)
{
    size_t lacking = HANDSHAKE_BYTES - surety->bytes;

    if (lacking &&
        budget_claim(account->budget, account->client, lacking, account->now) != CLAIM_GRANTED)
        return lacking;
    surety->bytes = HANDSHAKE_BYTES;
    return 0;
}

void surety_release(struct surety *surety, const struct account *account)
{
    if (surety->bytes)
        budget_release(account->budget, account->client, surety->bytes);
    surety->bytes = 0;
}
