/* Temporary folders, which the harness removes after each test, whether it passed or not. */
#pragma once

/* The path of a new, empty folder. */
const char *temporary_folder(void);

void temporary_folder_remove_all(void);
