<?php

ini_set('session.save_handler', 'memcached');
ini_set('session.save_path', '127.0.0.1:' . PORT);
ini_set('memcached.sess_locking', '1');
if (PASSWORD) {
    ini_set('memcached.sess_sasl_username', 'app');
    ini_set('memcached.sess_sasl_password', PASSWORD);
}

// Only the binary protocol has SASL.
$protocols = PASSWORD ? ['binary'] : ['text', 'binary'];

foreach ($protocols as $protocol) {
    ini_set('memcached.sess_binary_protocol', $protocol === 'binary' ? '1' : '0');
    check_sessions();
}

echo 'php-memcached ', phpversion('memcached'), ' (', implode(' and ', $protocols), ")\n";
