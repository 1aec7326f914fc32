#include "tests/bench/load/meter.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "tests/bench/load/die.h"

static uint64_t read_clock(clockid_t clock)
{
    struct timespec time;

    if (clock_gettime(clock, &time))
        die("the server has exited");
    return (uint64_t)time.tv_sec * 1000000000 + (uint64_t)time.tv_nsec;
}

uint64_t nanoseconds_now(void)
{
    return read_clock(CLOCK_MONOTONIC);
}

void meter_start(struct meter *meter, pid_t server)
{
    memset(meter, 0, sizeof *meter);
    /* This clock counts nanoseconds over all threads; /proc has only hundredths of a second. */
    if (clock_getcpuclockid(server, &meter->server_clock))
        die("no process has the id %d", server);
    meter->server_cpu_at_start = read_clock(meter->server_clock);
    meter->started = nanoseconds_now();
}

double meter_seconds(const struct meter *meter)
{
    return (double)(nanoseconds_now() - meter->started) / 1e9;
}

void meter_print_json(const struct meter *meter)
{
    const struct histogram *trips = &meter->round_trips;
    uint64_t server_cpu = read_clock(meter->server_clock) - meter->server_cpu_at_start;

    printf("{\"gets\": %" PRIu64 ", \"hits\": %" PRIu64 ", ", meter->gets, meter->hits);
    printf("\"sets\": %" PRIu64 ", \"refused\": %" PRIu64 ", ", meter->sets, meter->refused);
    printf("\"deliveries\": %" PRIu64 ", ", meter->deliveries);
    printf("\"seconds\": %.6f, ", meter_seconds(meter));
    printf("\"server_cpu_seconds\": %.6f, ", (double)server_cpu / 1e9);
    printf("\"p50_ns\": %" PRIu64 ", ", histogram_percentile(trips, 50));
    printf("\"p99_ns\": %" PRIu64 ", ", histogram_percentile(trips, 99));
    printf("\"p999_ns\": %" PRIu64 ", ", histogram_percentile(trips, 99.9));
    printf("\"slowest_ns\": %" PRIu64 "}\n", trips->largest);
}
