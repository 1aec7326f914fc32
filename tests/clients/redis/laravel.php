<?php

require __DIR__ . '/../support/laravel.php';

$cache = laravel_cache();

same(['born' => 1815], $cache->remember('ada', 100, fn () => ['born' => 1815]));
same(['born' => 1815], $cache->remember('ada', 100, fn () => 'computed again'));
same(true, $cache->putMany(['a' => 'one', 'b' => 'two'], 100));
same(['a' => 'one', 'b' => 'two', 'c' => null], $cache->many(['a', 'b', 'c']));
same([true, false], [$cache->add('n', 1, 100), $cache->add('n', 2, 100)]);
same([6, 5], [$cache->increment('n', 5), $cache->decrement('n')]);

$limiter = new Illuminate\Cache\RateLimiter($cache);
same([1, 2], [$limiter->hit('login'), $limiter->hit('login')]);
same([true, false], [$limiter->tooManyAttempts('login', 2), $limiter->tooManyAttempts('login', 3)]);

$mine = $cache->lock('job', 100);
$theirs = $cache->lock('job', 100);
same([true, false], [$mine->get(), $theirs->get()]);

// Flushing the cache's database spares the lock.
same(true, $cache->flush());
same(null, $cache->get('ada'));
same([false, true], [$theirs->release(), $mine->release()]);
same('done', $theirs->get(fn () => 'done'));

echo 'Laravel ', packaged_version('php-illuminate-cache'), "\n";
