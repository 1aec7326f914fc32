/* Gathers libzstd's code in one range, which is charged to maxmemory only while it is used. */
SECTIONS
{
    .zstd : {
        PROVIDE(zstd_code_start = .);
        *libzstd.a:*(.text .text.*)
        PROVIDE(zstd_code_end = .);
    }
}
INSERT AFTER .fini;
