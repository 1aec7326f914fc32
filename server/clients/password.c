#include "server/clients/password.h"

#include "store/bits.h"

bool password_matches(const struct config *config, struct slice guess)
{
    char padded[sizeof config->requirepass] = {0};
    volatile size_t difference = guess.len >= sizeof padded || memchr(guess.data, '\0', guess.len);
    unsigned char mask = 0xff; /* until the password has ended */

    memcpy(padded, guess.data, MIN(guess.len, sizeof padded));
    for (size_t i = 0; i < sizeof padded; i++) {
        mask &= (unsigned char)-(config->requirepass[i] != '\0');
        difference |= (unsigned char)padded[i] ^ (config->requirepass[i] & mask);
    }
    return !difference;
}
