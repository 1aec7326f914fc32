/* The functions of OpenSSL that are used, found with dlopen(). */
#pragma once

#include <openssl/err.h>
#include <openssl/ssl.h>

#include "server/system/log.h"

#define OPENSSL_FUNCTIONS(F)                  \
    F(BIO_new_bio_pair)                       \
    F(BIO_set_callback_ex)                    \
    F(CRYPTO_set_mem_functions)               \
    F(ERR_clear_error)                        \
    F(ERR_peek_error)                         \
    F(ERR_reason_error_string)                \
    F(OPENSSL_init_ssl)                       \
    F(SSL_CTX_check_private_key)              \
    F(SSL_CTX_ctrl)                           \
    F(SSL_CTX_free)                           \
    F(SSL_CTX_load_verify_locations)          \
    F(SSL_CTX_new)                            \
    F(SSL_CTX_set_cipher_list)                \
    F(SSL_CTX_set_ciphersuites)               \
    F(SSL_CTX_set_default_passwd_cb)          \
    F(SSL_CTX_set_default_passwd_cb_userdata) \
    F(SSL_CTX_set_options)                    \
    F(SSL_CTX_set_session_id_context)         \
    F(SSL_CTX_set_verify)                     \
    F(SSL_CTX_up_ref)                         \
    F(SSL_CTX_use_PrivateKey_file)            \
    F(SSL_CTX_use_certificate_chain_file)     \
    F(SSL_do_handshake)                       \
    F(SSL_free)                               \
    F(SSL_get_error)                          \
    F(SSL_get_shutdown)                       \
    F(SSL_get_wbio)                           \
    F(SSL_is_init_finished)                   \
    F(SSL_new)                                \
    F(SSL_pending)                            \
    F(SSL_read_ex)                            \
    F(SSL_rstate_string)                      \
    F(SSL_set_accept_state)                   \
    F(SSL_set_bio)                            \
    F(SSL_set_connect_state)                  \
    F(SSL_set_fd)                             \
    F(SSL_set_shutdown)                       \
    F(SSL_shutdown)                           \
    F(SSL_want)                               \
    F(SSL_write_ex)                           \
    F(TLS_method)

struct openssl {
#define AS_POINTER(name) __typeof__(name) *(name);
    OPENSSL_FUNCTIONS(AS_POINTER)
#undef AS_POINTER
};

/* Stands in for the dynamic linker's table, so it is global too. Written once, before any thread.
 */
extern struct openssl openssl;

bool openssl_load(struct error_text *err);

/* Takes this thread's errors off OpenSSL's queue, and describes the first. */
const char *openssl_reason(void);
