/* <getopt.h>, with its struct option renamed, since options.h has one too. */
#pragma once

#define option getopt_option
#include <getopt.h>
#undef option
