<?php

require_once 'Symfony/Component/Cache/autoload.php';

use Symfony\Component\Cache\Adapter\RedisAdapter;
use Symfony\Component\Cache\Adapter\RedisTagAwareAdapter;

$redis = RedisAdapter::createConnection(URL);
$cache = new RedisTagAwareAdapter($redis, 'app');

$tags = ['frida' => ['people', 'artists'], 'mary' => ['people'], 'oslo' => ['places']];
foreach ($tags as $key => $its_tags) {
    same(true, $cache->save($cache->getItem($key)->set("about $key")->tag($its_tags)));
}
$present = fn () => array_values(array_filter(array_keys($tags), [$cache, 'hasItem']));
same('about frida', $cache->getItem('frida')->get());

same(true, $cache->invalidateTags(['artists']));
same(['mary', 'oslo'], $present());
same(true, $cache->invalidateTags(['people', 'unused']));
same(['oslo'], $present());

// Deleting the last item of a tag deletes the tag's set too.
same(true, $cache->deleteItem('oslo'));
same(0, $redis->dbSize());

echo 'Symfony Cache ', packaged_version('php-symfony-cache'), "\n";
