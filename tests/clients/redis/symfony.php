<?php

require_once 'Symfony/Component/Cache/autoload.php';

use Symfony\Component\Cache\Adapter\RedisAdapter;

$redis = RedisAdapter::createConnection(URL . '/1');
$users = new RedisAdapter($redis, 'users', 100);
$pages = new RedisAdapter($redis, 'pages');

same(['born' => 1815], $users->get('ada', fn () => ['born' => 1815]));
same(['born' => 1815], $users->get('ada', fn () => 'computed again'));

foreach ($pages->getItems(['a', 'b']) as $key => $item) {
    $pages->saveDeferred($item->set("page $key"));
}
same(true, $pages->commit());
same('page b', $pages->getItem('b')->get());
same(true, $pages->deleteItem('a'));
same([false, true], [$pages->hasItem('a'), $pages->hasItem('b')]);

same(true, $pages->clear());
same([false, true], [$pages->hasItem('b'), $users->hasItem('ada')]);

echo 'Symfony Cache ', packaged_version('php-symfony-cache'), "\n";
