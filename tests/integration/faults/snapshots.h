/* A save needs no memory. A load that is refused some leaves out whole keys, and says how many. */
#pragma once

void try_snapshots(void);
