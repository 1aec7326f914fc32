<?php

require __DIR__ . '/../support/laravel.php';

$cache = laravel_cache();

same(true, $cache->tags(['people', 'artists'])->put('frida', 'painter', 100));
same(true, $cache->tags(['people', 'authors'])->forever('mary', 'novelist'));
same(true, $cache->tags(['places'])->put('oslo', 'city', 100));
same('painter', $cache->tags(['people', 'artists'])->get('frida'));

$cache->tags(['artists'])->flush();
same(null, $cache->tags(['people', 'artists'])->get('frida'));
same('novelist', $cache->tags(['people', 'authors'])->get('mary'));

$cache->tags(['people'])->flush();
same(null, $cache->tags(['people', 'authors'])->get('mary'));
same('city', $cache->tags(['places'])->get('oslo'));

// A flush renames the tag, which would hide the entries even if it failed to find them.
same([], $cache->connection()->keys('*:frida'));
same([], $cache->connection()->keys('*:mary'));
same(1, count($cache->connection()->keys('*:oslo')));

echo 'Laravel ', packaged_version('php-illuminate-cache'), "\n";
