<?php

// Only the binary protocol has SASL.
$protocols = PASSWORD ? ['binary'] : ['text', 'binary'];

foreach ($protocols as $protocol) {
    $cache = new Memcached();
    $cache->setOption(Memcached::OPT_BINARY_PROTOCOL, $protocol === 'binary');
    if (PASSWORD) {
        $cache->setSaslAuthData('app', PASSWORD);
    }
    $cache->addServer('127.0.0.1', PORT);

    // The type of a value, and whether it is compressed, travel in the flags.
    $values = ['user' => ['name' => 'Ada'], 'n' => 1, 'page' => str_repeat('text ', 20000)];
    same(true, $cache->setMulti($values, 100));
    same($values, $cache->getMulti([...array_keys($values), 'absent']));
    same([false, Memcached::RES_NOTFOUND], [$cache->get('absent'), $cache->getResultCode()]);
    same([false, false], [$cache->add('n', 2), $cache->replace('absent', 2)]);

    $token = $cache->get('user', null, Memcached::GET_EXTENDED)['cas'];
    same([true, false], [$cache->cas($token, 'user', 'new'), $cache->cas($token, 'user', 'late')]);
    same(Memcached::RES_DATA_EXISTS, $cache->getResultCode());

    same([10, 0], [$cache->increment('n', 9), $cache->decrement('n', 20)]);
    same([true, true, false], [$cache->touch('n', 100), $cache->delete('n'), $cache->delete('n')]);

    // libmemcached parses the version, and refuses some.
    same(['127.0.0.1:' . PORT], array_keys($cache->getVersion()));
    same(true, $cache->flush());
    same(false, $cache->get('user'));
}

echo 'php-memcached ', phpversion('memcached'), ' (', implode(' and ', $protocols), ")\n";
