<?php

ini_set('session.save_handler', 'memcached');
ini_set('session.save_path', '127.0.0.1:' . PORT);
ini_set('memcached.sess_locking', '1');

foreach (['1', '0'] as $binary) {
    ini_set('memcached.sess_binary_protocol', $binary);
    check_sessions();
}

echo 'php-memcached ', phpversion('memcached'), " (binary and text)\n";
