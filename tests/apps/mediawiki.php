<?php
// What an operator adds to the installer's LocalSettings.php, and what the test observes.

$wgObjectCaches['redis'] = ['class' => 'RedisBagOStuff', 'servers' => [getenv('REDIS_ADDRESS')]];
$wgMemCachedServers = [getenv('MEMCACHED_ADDRESS')];
$wgMainCacheType = $wgParserCacheType = $wgSessionCacheType = getenv('CACHE_TYPE');

// The default timeouts, a second or less, are too short for a busy test machine.
$wgObjectCaches['redis'] += ['connectTimeout' => 20, 'readTimeout' => 20];
$wgObjectCaches['memcached-pecl']['connect_timeout'] = 20;
$wgMemCachedTimeout = 20_000_000;

// Otherwise a page that is rendered in the second in which the settings were written is not cached.
$wgInvalidateCacheOnLocalSettingsChange = false;

$wgCacheDirectory = $wgTmpDirectory = getenv('SITE_FOLDER');
$wgGroupPermissions['*']['edit'] = false;
$wgDisableSearchUpdate = true;
$wgShowExceptionDetails = true;

// Debian's settings would log under /var/log.
$wgDBerrorLog = false;
$wgDebugLogGroups = [];
foreach (['redis', 'memcached', 'objectcache', 'exception'] as $channel) {
    $wgDebugLogGroups[$channel] = [
        'destination' => getenv('SITE_FOLDER') . '/cache-errors.log',
        'level' => 'error',
    ];
}
// Says why a page was rendered again, if a test fails.
$wgDebugLogGroups['ParserCache'] = getenv('SITE_FOLDER') . '/parser-cache.log';

$wgHooks['ContentAlterParserOutput'][] = function () {
    if (!headers_sent()) {
        header('X-Rendered: yes');
    }
};
