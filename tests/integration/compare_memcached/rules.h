/* Rules for all three dialects. Counters have keys of their own, which nothing is appended to and
 * whose size is not asked for, as either would show memcached's padding. Keys differ in their first
 * byte. {longest} has the 250 bytes that a key may.
 *
 * Counters stay below 2^63, since memcached now and then takes a larger one for no number at all.
 * Each dialect's script goes past that. */
#pragma once

/* clang-format off */
#define SHARED_RULES                                                                      \
    {"key", "a|a|a|a|b|b|{longest}"},                                                     \
    {"counter", "n|n|m"},                                                                 \
    {"longest", "{fifty}{fifty}{fifty}{fifty}{fifty}"},                                   \
    {"fifty", "kkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkkk"},                      \
    {"value", "x|hello|''|two%20words|%00%ff%0d%0aEND%0d%0a|z{text}{text}{text}"},        \
    {"number", "0|1|9|10|100|007|4294967296|1000000000000000"},                           \
    {"cas", "$0|$0|$0|$1"}
/* clang-format on */
