<?php

ini_set('session.save_handler', 'redis');
ini_set('session.save_path', HOST . ':' . PORT . '?database=1' . (PASSWORD ? '&auth=' . PASSWORD : ''));
check_sessions();

// A lock is released by a script.
ini_set('redis.session.locking_enabled', '1');
check_sessions();

echo 'phpredis ', phpversion('redis'), "\n";
