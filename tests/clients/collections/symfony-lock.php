<?php

require_once 'Symfony/Component/Cache/autoload.php';
require_once 'Symfony/Component/Lock/autoload.php';
require_once 'Symfony/Component/RateLimiter/autoload.php';

use Symfony\Component\Cache\Adapter\RedisAdapter;
use Symfony\Component\Lock\LockFactory;
use Symfony\Component\Lock\Store\RedisStore;
use Symfony\Component\RateLimiter\RateLimiterFactory;
use Symfony\Component\RateLimiter\Storage\CacheStorage;

$redis = RedisAdapter::createConnection(URL);
$locks = new LockFactory(new RedisStore($redis));
[$mine, $theirs] = [$locks->createLock('report', 60), $locks->createLock('report', 60)];

same([true, false], [$mine->acquire(), $theirs->acquire()]);
$mine->refresh();
same([true, false], [$mine->isAcquired(), $theirs->acquireRead()]);
$mine->release();

// Readers share a lock, and keep a writer out.
same([true, true], [$mine->acquireRead(), $theirs->acquireRead()]);
same(false, $mine->acquire());
$theirs->release();
same(true, $mine->acquire());
$mine->release();
same(0, $redis->exists('report'));

foreach (['fixed_window', 'sliding_window'] as $policy) {
    $factory = new RateLimiterFactory(
        ['id' => $policy, 'policy' => $policy, 'limit' => 3, 'interval' => '1 hour'],
        new CacheStorage(new RedisAdapter($redis)), $locks);
    $accepts = fn () => $factory->create('client')->consume()->isAccepted();
    same([true, true, true, false], [$accepts(), $accepts(), $accepts(), $accepts()]);
}

echo 'Symfony Lock and RateLimiter ', packaged_version('php-symfony-lock'), "\n";
