/* Grammar rules for all three dialects. Counters have their own keys, which are never appended to
 * or asked for their size, because either would expose memcached's padding. Keys differ in their
 * first byte. {longest} has the maximum key length, 250 bytes.
 *
 * Counters stay below 2^63, because memcached sometimes rejects a larger one as non-numeric. Each
 * dialect's fixed script covers larger values. */
#pragma once

/* clang-format off */
#define SHARED_RULES                                                                      \
    {"key", "a|a|a|a|b|b|{longest}"},                                                     \
    {"counter", "n|n|m"},                                                                 \
    {"longest", "{fifty}{fifty}{fifty}{fifty}{fifty}"},                                   \
    {"fifty", "kkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkk"},                      \
    {"value", "x|hello|''|two%20words|%00%ff%0d%0aEND%0d%0a|z{text}{text}{text}|{long}"}, \
    {"long", "{fifty}{text}{fifty}|{longest}{text}{longest}"},                            \
    {"number", "0|1|9|10|100|007|4294967296|1000000000000000"},                           \
    {"cas", "$0|$0|$0|$1"}
/* clang-format on */
