/* A case starts on an empty store, so an entry that changes its size class needs a new page. */
#include "tests/integration/faults/cases.h"

#define OR " | "
#define NOTHING ""
#define DATE "4100000000"

/* Payloads with 1,321 letters in LZF: as a string, and in a hash. */
#define STRING_DUMP "hex:00c31145290061e0ff00e0ff00e0ff00e0ff00e0ff0009000716b557e1d55adb"
#define HASH_DUMP "hex:04010166c31145290061e0ff00e0ff00e0ff00e0ff00e0ff00090018033a5960ea3fd1"

#define SMALL "mc set k 7 5000 =10"
#define CHUNKED "mc set k 7 5000 =40000"
#define LARGE "mc set k 7 5000 =100000" /* more than the worker's write buffer holds */
#define LASTING "mc set k 7 0 =11"
#define NUMBER "SET k 99999999999 EX 5000"

/* Packed in one cell; in a few large elements; as full as that form can be; a tree. */
#define FORMS(add, small, large)                                                            \
    add " k [3 " small "]; EXPIRE k 5000" OR add " k [3 " large "]" OR add " k [256 " small \
        "]" OR add " k [1000 " small "]; EXPIRE k 5000"

#define HASHES FORMS("HSET", "m# #", "m# #@7000")
#define TWO_FIELDS " FIELDS 2 m0000 m0001"
#define TIMED_HASHES                                                              \
    "HSET k [3 m# #@7000]; HEXPIREAT k " DATE TWO_FIELDS OR "HSETEX k EXAT " DATE \
    " FIELDS 1000 [1000 m# #]"
#define SETS FORMS("SADD", "m#", "m#@7000")
#define LISTS FORMS("RPUSH", "m#", "m#@7000")
#define ZSETS FORMS("ZADD", "# m#", "# m#@7000")

/* Packed, and a tree, with more to show than the worker's write buffer holds. */
#define LARGE_FORMS(add, key) add " k [3 " key "@40000]" OR add " k [12 " key "@9000]"

#define LARGE_HASHES LARGE_FORMS("HSET", "m# ")
#define LARGE_SETS LARGE_FORMS("SADD", "m#")
#define LARGE_LISTS LARGE_FORMS("RPUSH", "m#")
#define LARGE_ZSETS LARGE_FORMS("ZADD", "# m#")

const struct fault_case string_writes[] = {
    {NOTHING OR SMALL OR CHUNKED OR "SADD k [300 m#]", "SET k @200", 0},
    {SMALL OR CHUNKED, "SET k @64000 KEEPTTL", 0},
    {SMALL OR LARGE, "SET k @200 GET EX 9000", 0},
    {SMALL, "SET @5000 value", 0},
    {NOTHING OR "SET other @500", "SETNX k value", 0},
    {SMALL, "SETEX k 9000 @200", 0},
    {SMALL, "PSETEX k 9000000 @200", 0},
    {SMALL OR LARGE, "GETSET k @200", 0},
    {LASTING OR "SET k @100000", "GETEX k EX 9000", 0},
    {SMALL, "GETEX k PERSIST", 0},
    {NOTHING OR SMALL OR CHUNKED, "MSET a 1 k @300 b @20000 a @900 c @3000", 0},
    {SMALL, "MSETNX a 1 b @20000 c @3000", 0},
    {NOTHING OR SMALL OR CHUNKED, "APPEND k @19000", 0},
    {NOTHING OR SMALL OR CHUNKED, "SETRANGE k 70000 end", 0},
    {NOTHING OR NUMBER, "INCR k", 0},
    {NOTHING, "DECR k", 0},
    {NUMBER, "INCRBY k 1000000000000000", 0},
    {NUMBER, "DECRBY k 1000000000000000", 0},
    {NUMBER, "INCRBYFLOAT k 1e3000", 0},
    {LASTING OR "SET k @40000" OR "SADD k [300 m#]", "EXPIRE k 9000", 0},
    {LASTING, "PEXPIRE k 9000000", 0},
    {LASTING, "EXPIREAT k " DATE, 0},
    {LASTING, "PEXPIREAT k " DATE "000", 0},
    {SMALL OR CHUNKED, "PERSIST k", 0},
    {SMALL OR CHUNKED OR SMALL "; SET @100 old" OR "SADD k [300 m#]", "RENAME k @100", 0},
    {SMALL, "RENAMENX k @2000", 0},
    {"SET k old", "SET k @200 IFEQ old", 0},
    {NOTHING OR SMALL, "MSETEX 3 a 1 k @300 b @20000 EX 9000", 0},
    {SMALL, "MSETEX 2 a 1 k @300 KEEPTTL", 0},
    {NOTHING OR SMALL OR CHUNKED, "SETBIT k 500000 1", 0},
    {NOTHING OR SMALL OR CHUNKED, "BITFIELD k SET u8 0 1 INCRBY i64 500000 5 GET u4 3", 0},
    {CHUNKED "; SET a 1", "BITOP XOR a a k", 0},
    {NOTHING OR "PFADD k a", "PFADD k [30 e#]", 0},
    {"PFADD k [1600 e#]", "PFADD k [500 n#]", 0},
    {"PFADD k [3000 e#]; PFADD a b", "PFMERGE a k; PFMERGE b k; PFMERGE c k", 0},
    {SMALL OR CHUNKED, "COPY k @100 DB 1 REPLACE; COPY k copy", 0},
    {"SET k @3000" OR "SADD k [300 m#]", "MOVE k 1", 0},
    {NOTHING OR SMALL, "RESTORE k 0 " STRING_DUMP " REPLACE", 0},
    {NOTHING OR SMALL, "RESTORE-ASKING k 5000000 " HASH_DUMP " REPLACE", 0},
    {0},
};

const struct fault_case collection_writes[] = {
    {NOTHING OR HASHES, "HSET k m0001 changed [40 n# @900] m0002 @20000 n0003 again", 0},
    {HASHES, "HMSET k m0001 @300 new @300", 0},
    {HASHES, "HSETNX k new @20000", 0},
    {NOTHING OR HASHES, "HINCRBY k a-new-field 5", 0},
    {NOTHING OR HASHES, "HINCRBYFLOAT k a-new-field 1.5", 0},
    {HASHES, "HDEL k m0000 m0001", 0},
    {HASHES, "HEXPIREAT k " DATE TWO_FIELDS, 0},
    {"HSET k [1000 m# #]", "HPEXPIREAT k " DATE "000 FIELDS 1 m0001", 0},
    {"HSET k [3 m# #]", "HEXPIRE k 9000" TWO_FIELDS, 0},
    {"HSET k [3 m# #]", "HPEXPIRE k 9000000 NX" TWO_FIELDS, 0},
    {HASHES, "HGETEX k EXAT " DATE TWO_FIELDS, 0},
    {NOTHING OR HASHES, "HSETEX k EXAT " DATE " FIELDS 41 m0001 @20000 [40 n# @900]", 0},
    {TIMED_HASHES, "HSETEX k PXAT 1 FIELDS 2 m0001 @300 new @300", 0},
    {TIMED_HASHES, "HPERSIST k" TWO_FIELDS "; HGETDEL k FIELDS 1 m0002; HSET k new @20000", 0},

    {NOTHING OR SETS, "SADD k m0001 [40 n#@900] @20000", 0},
    {SETS, "SREM k m0000 m0001", 0},
    {SETS, "SPOP k 2", REPLY_VARIES | DATA_VARIES},
    {SETS, "SUNIONSTORE k k k", 0},
    {SETS, "SINTERSTORE other k k", 0},
    {SETS, "SDIFFSTORE other k none", 0},
    {"SADD k [3 m#]" OR "SADD k [1000 m#]", "SMOVE k other m0001", 0},
    {"SADD a [200 a#]; SADD b [200 b#] @20000; " SMALL, "SUNIONSTORE k a b", 0},
    {"SADD a [200 a#]; SADD b [200 b#] @20000", "SUNION a b", 0},

    {NOTHING OR LISTS, "LPUSH k [40 n#@900] @20000", 0},
    {LISTS, "RPUSH k [40 n#@900] @20000", 0},
    {LISTS, "RPUSH k a-new-element", 0},
    {LISTS, "LPOP k", 0},
    {LISTS, "RPOP k 2", 0},
    {LISTS, "LTRIM k 1 -2", 0},
    {LISTS, "LPUSHX k @20000", 0},
    {LISTS, "RPUSHX k @20000", 0},
    {LISTS, "LINSERT k AFTER m0001 @20000; LSET k 1 @30000", 0},
    {LISTS, "LREM k 0 m0001; LMPOP 2 none k RIGHT COUNT 2", 0},
    {LISTS, "LMOVE k other RIGHT LEFT", 0},
    {LISTS, "RPOPLPUSH k other; RPOPLPUSH k k", 0},
    {LISTS, "SORT k ALPHA DESC STORE other", 0},
    {LISTS, "COPY k other", 0},
    {LISTS, "EVAL return(redis.call('restore',KEYS[2],0,redis.call('dump',KEYS[1]))) 2 k other", 0},
    {LISTS, "BLPOP none k 0; BRPOP k 0", 0},
    {LISTS, "BLMPOP 0 2 none k LEFT COUNT 2", 0},
    {LISTS, "BLMOVE k other RIGHT LEFT 0", 0},
    {LISTS, "BRPOPLPUSH k other 0", 0},

    {NOTHING OR ZSETS, "ZADD k 5000 m0001 [20 # n#@900] 7 @20000 6000 m0001", 0},
    {ZSETS, "ZINCRBY k 5 @5000", 0},
    {ZSETS, "ZREM k m0000 m0001", 0},
    {ZSETS, "ZPOPMIN k 2", 0},
    {ZSETS, "ZREMRANGEBYSCORE k 0 1", 0},
    {ZSETS, "ZREMRANGEBYRANK k 0 0; ZPOPMAX k", 0},
    {"ZADD k [100 0 m#]", "ZREMRANGEBYLEX k - (m0050; ZMPOP 1 k MAX COUNT 20", 0},
    {ZSETS, "BZPOPMIN none k 0; BZPOPMAX k 0", 0},
    {ZSETS, "BZMPOP 0 2 none k MIN COUNT 2", 0},
    {ZSETS, "ZRANGESTORE other k 0 -1", 0},
    {ZSETS, "ZUNIONSTORE other 2 k k", 0},
    {ZSETS, "ZINTERSTORE other 2 k k", 0},
    {ZSETS, "ZDIFFSTORE other 2 k none", 0},
    {0},
};

/* One more key splits the segment. The state of lru is large, so it needs a longer mapping. */
#define FULL_SEGMENT "CONFIG SET maxmemory-policy lru; MSET [2686 # v]; SET y v; SET z v"

/* The index gives up its arrays once two segments are vacant. */
#define NO_INDEX "SET k v; SELECT 1; SET k v; FLUSHALL; INFO cluster"

const struct fault_case index_changes[] = {
    {NO_INDEX OR SMALL, "SELECT 1; SET k value", 0},
    {FULL_SEGMENT, "SET k value", 0},
    {FULL_SEGMENT, "MSET 0001 changed a 1 b 2", 0},
    {FULL_SEGMENT, "RENAME 0001 k", 0},
    /* INFO does the maintenance, which merges the halves again. */
    {FULL_SEGMENT "; SET k value; DEL [2680 #]", "INFO cluster", 0},
    {0},
};

#define IN_MANY_SHARDS "MSET [20 k# v]; EXPIRE k0001 5000"

const struct fault_case sharded_writes[] = {
    {NOTHING OR IN_MANY_SHARDS, "MSET [8 k# @100] [4 n# @2000]", 0},
    {SMALL, "RENAME k @100; RENAME @100 b", 0},
    {IN_MANY_SHARDS, "CONFIG SET maxmemory-policy lru", 0},
    {IN_MANY_SHARDS, "CONFIG SET maxmemory-policy noeviction", 0},
    {IN_MANY_SHARDS, "CONFIG SET maxmemory 64mb maxmemory-policy volatile-lru", 0},
    {IN_MANY_SHARDS, "CONFIG SET maxmemory 16mb; INFO cluster", 0},
    {IN_MANY_SHARDS, "CONFIG SET maxmemory 64mb; SET k @100000", 0},
    {0},
};

const struct fault_case large_messages[] = {
    {SMALL, "SET k @1500000", 0},
    {LARGE, "GETSET k @300000; SET k @300000 NX", 0},
    {LARGE, "MULTI; GET k; SETRANGE k 5 x; GET k; EXEC", 0},
    {SMALL, "ECHO @100000; PING @100000", 0},
    {SMALL, "inline SET k @60000", 0},
    {SMALL, "MSET [600 k# v]", 0},
    {SMALL, "DEL [600 k#] k", 0},
    {LARGE, "GET k", 0},
    {LARGE OR LARGE_LISTS, "DUMP k", 0},
    {LARGE, "GETDEL k", 0},
    {LARGE, "GETRANGE k 1 -2", 0},
    {LARGE, "MGET k nothing k k", 0},
    {LARGE, "PING; GET k; INCR n; GETDEL k; SET k @300; GET k", PIPELINED},
    {"MSET [3 #@40000 v]", "KEYS *", 0},
    {"MSET [60 #@4000 v]", "KEYS *", 0},
    {"MSET [3 #@40000 v]", "SCAN 0 MATCH 000*", 0},
    {"MSET [2 #@60000 v]", "MULTI; RANDOMKEY; RANDOMKEY; EXEC", REPLY_VARIES},

    {LARGE_HASHES, "HGETALL k", 0},
    {LARGE_HASHES, "HVALS k", 0},
    {LARGE_HASHES, "HMGET k [12 m#]", 0},
    {LARGE_HASHES, "HSCAN k 0 COUNT 100", 0},
    {"HSET k [3 m#@40000 v]", "HKEYS k", 0},
    {LARGE_SETS, "SMEMBERS k", 0},
    {LARGE_SETS, "SSCAN k 0 COUNT 100", 0},
    {LARGE_SETS, "SPOP k 11", REPLY_VARIES | DATA_VARIES},
    {LARGE_LISTS, "LRANGE k 0 -1", 0},
    {LARGE_LISTS, "LPOP k 11", 0},
    {LARGE_LISTS, "RPOP k 11", 0},
    {LARGE_LISTS, "BLMPOP 0 1 k LEFT COUNT 11", 0},
    {LARGE_ZSETS, "ZRANGE k 0 -1 REV WITHSCORES", 0},
    {LARGE_ZSETS, "ZRANGEBYSCORE k 0 100", 0},
    {LARGE_ZSETS, "ZSCAN k 0 COUNT 100", 0},
    {LARGE_ZSETS, "ZPOPMIN k 11", 0},
    {LARGE_ZSETS, "ZREVRANGE k 0 -1; ZREVRANGEBYSCORE k 100 0; ZMSCORE k m n", 0},
    {LARGE_ZSETS, "ZRANGEBYLEX k - +; ZREVRANGEBYLEX k + -; ZLEXCOUNT k - +", 0},
    {LARGE_ZSETS, "ZRANDMEMBER k 20; ZRANK k m; ZREVRANK k m", 0},
    {LARGE_ZSETS, "ZUNION 2 k k; ZINTER 2 k k; ZDIFF 2 k none; ZINTERCARD 2 k k", 0},
    {LARGE_SETS, "SINTER k k; SDIFF k none; SINTERCARD 2 k k; SMISMEMBER k m n", 0},
    {LARGE_SETS, "SRANDMEMBER k -5", REPLY_VARIES},
    {LARGE_HASHES, "HRANDFIELD k 20 WITHVALUES", 0},
    {LARGE_LISTS, "SORT_RO k ALPHA GET # GET *; LPOS k m COUNT 0", 0},
    {LARGE_LISTS, "LMOVE k other LEFT LEFT", 0},
    {LARGE "; SET a @300", "LCS k a; SUBSTR k 1 -2", 0},
    {0},
};

/* Small replies that use up the room after a large one, until not even an error would fit. */
#define FILLER "ECHO @900; "

const struct fault_case transactions[] = {
    {SMALL, "MULTI; SET k @300; RPUSH list [9 @3000]; INCR n; EXEC; PING", 0},
    {SMALL "; MULTI", "SET k @100000; APPEND k end; DISCARD", 0},
    {LARGE "; MULTI", "GET k; GETDEL k; EXEC", 0},
    {LARGE "; MULTI", "INCR n; GET k; " FILLER FILLER FILLER FILLER FILLER FILLER "EXEC", 0},
    /* Large values and collections are changed in place, and must be restored. */
    {LARGE "; MULTI",
     "SETRANGE k 20000 @5000; APPEND k @40000; RENAME k a; EXPIRE a 9999; SET b @300; EXEC", 0},
    {"RPUSH k [300 m#@200]; MULTI",
     "LPOP k 200; RPUSH k [100 n#@300]; LSET k 5 @20000; SET b @3000; EXEC", 0},
    {"ZADD k [300 # m#@100]; HSET h [300 f# @100]; MULTI",
     "ZREMRANGEBYRANK k 50 250; ZINCRBY k 5 x; HDEL h [100 f#]; HSET h f200 @9000; DEL h; EXEC", 0},
    {SMALL "; SET a 1; MULTI", "FLUSHDB; SET k @3000; SWAPDB 0 1; SET a @300; EXEC", 0},
    {SMALL "; SET ka 1; MULTI", "FLUSHMATCH k*; SET k @3000; MOVE k 1; SET kb @300; EXEC", 0},
    /* A WATCH that is refused watches none of its keys, and forgets no earlier one. */
    {SMALL, "WATCH k a b; DEL k; MULTI; PING; EXEC", 0},
    {SMALL "; WATCH k", "WATCH a k b; DEL k; MULTI; PING; EXEC", 0},
    {SMALL, "WATCH [3 #@20000]; UNWATCH", 0},
    {0},
};

#define CALL "return(redis.call(unpack(ARGV)))"
#define CALL_DIGEST "6bf9a4feefa7031de345af88539bfd36c8cfb1f7"
#define LOADED "SCRIPT LOAD " CALL

/* A script is one word. This one passes a value through both encodings, in a coroutine. */
#define RECODE                                                                       \
    "return(coroutine.wrap(function(v)"                                              \
    "coroutine.yield(cjson.encode(cmsgpack.unpack(cmsgpack.pack(cjson.decode(v)))))" \
    "end)(cjson.encode({redis.call('GET','k'),1,{2}})))"

#define SHIFT \
    "return({redis.call('RPUSH','a',unpack(redis.call('LPOP','k',200))),redis.call('INCR','n')})"

const struct fault_case scripts[] = {
    {LOADED "; " SMALL OR LOADED "; " LARGE, "EVAL " RECODE " 0", 0},
    {LOADED "; " SMALL, "EVAL " CALL " 0 MSET k @300 a @20000", 0},
    {LOADED "; RPUSH k [3 m#@40000]", "EVALSHA " CALL_DIGEST " 0 LPOP k 2", 0},
    {LOADED "; RPUSH k [300 m#@200]", "EVAL " SHIFT " 0", 0},
    {LOADED "; " LARGE, "EVAL_RO " CALL " 0 GET k", 0},
    {LOADED "; " SMALL, "EVALSHA_RO " CALL_DIGEST " 0 GET k", 0},
    {LOADED, "SCRIPT LOAD return(1); SCRIPT FLUSH; SCRIPT EXISTS " CALL_DIGEST, 0},
    {0},
};

/* Each request has one reply, and no message is sent. deliveries.c has the cases with messages. */
const struct fault_case notifications[] = {
    {NOTHING OR "HELLO 3" OR "SUBSCRIBE old", "SUBSCRIBE a; SUBSCRIBE @5000; UNSUBSCRIBE a", 0},
    {NOTHING OR "HELLO 3", "PSUBSCRIBE a*; PSUBSCRIBE b?; PUNSUBSCRIBE a*; PUNSUBSCRIBE", 0},
    {NOTHING OR "HELLO 3", "SSUBSCRIBE a; SSUBSCRIBE b; SUNSUBSCRIBE a; SUNSUBSCRIBE", 0},
    {"HELLO 3", "SUBSCRIBE a; PSUBSCRIBE b*; PUBSUB CHANNELS; PUBSUB NUMSUB a b; PUBSUB NUMPAT", 0},
    {"HELLO 3", "SSUBSCRIBE a; PUBSUB SHARDCHANNELS a*; PUBSUB SHARDNUMSUB a b; RESET", 0},
    {NOTHING, "MONITOR", 0},

    {SMALL, "CLIENT TRACKING ON; MGET k [20 k#]; CLIENT GETREDIR; CLIENT TRACKING OFF", 0},
    {SMALL "; CLIENT TRACKING ON OPTIN", "CLIENT CACHING YES; GET k; CLIENT TRACKINGINFO", 0},
    {NOTHING OR "CLIENT TRACKING ON BCAST PREFIX old",
     "CLIENT TRACKING ON BCAST [10 PREFIX p#]; CLIENT TRACKINGINFO", 0},

    /* These wait until their timeout. */
    {NOTHING, "BLPOP [10 k#] 0.001", 0},
    {NOTHING, "BRPOP k 0.001; BLMPOP 0.001 2 a b LEFT", 0},
    {NOTHING, "BLMOVE k other LEFT LEFT 0.001; BRPOPLPUSH k other 0.001", 0},
    {NOTHING, "BZPOPMIN k 0.001; BZPOPMAX k 0.001; BZMPOP 0.001 2 a b MIN", 0},
    {0},
};

const struct fault_case light_commands[] = {
    {"HSETEX k EXAT " DATE " FIELDS 1 m0000 v",
     "HEXPIRETIME k" TWO_FIELDS "; HPEXPIRETIME k" TWO_FIELDS, 0},
    {"HSET k m0000 v", "HTTL k" TWO_FIELDS "; HPTTL k" TWO_FIELDS, 0},
    {"HSET k [3 m# @70000]", "HGET k m0001; HLEN k; HSTRLEN k m0001; HEXISTS k m0001", 0},
    {LARGE_SETS, "SCARD k; SISMEMBER k m", 0},
    {LARGE_LISTS, "LLEN k; LINDEX k 1", 0},
    {LARGE_ZSETS, "ZCARD k; ZCOUNT k 0 1; ZSCORE k m", 0},
    {NOTHING, "PUBLISH a message; SPUBLISH a message; PUBSUB HELP; CLIENT UNBLOCK 1000000", 0},
    {SMALL, "EXISTS k; TOUCH k; TYPE k; STRLEN k; MEMORY USAGE k; DBSIZE; UNLINK k", 0},
    {SMALL, "TTL k; PTTL k; EXPIRETIME k; PEXPIRETIME k; TIME", REPLY_VARIES},
    {SMALL, "GETBIT k 1; BITCOUNT k; BITPOS k 1; BITFIELD_RO k GET u8 0; SWAPDB 0 1", 0},
    {"PFADD k a", "PFCOUNT k; PFCOUNT k none; DELIFEQ k other; DELEX k IFNE other", 0},
    {SMALL, "OBJECT ENCODING k; OBJECT REFCOUNT k; OBJECT IDLETIME k", 0},
    {SMALL, "OBJECT FREQ k; TOPKEYS HOT; TOPKEYS BIG; TOPKEYS PREFIXES", REPLY_VARIES},
    {SMALL, "MEMORY STATS; LATENCY HISTOGRAM", REPLY_VARIES},
    {NOTHING, "ROLE; WAIT 0 0; COMMAND LIST; COMMAND GETKEYS GET k; OBJECT HELP", 0},
    {NOTHING, "REPLICAOF NO ONE; SLAVEOF NO ONE; FAILOVER ABORT", 0},
    {NOTHING, "REPLCONF capa eof; PSYNC ? -1 FAILOVER", 0},
    {NOTHING, "CLIENT REPLY ON; CLIENT NO-EVICT ON; CLIENT PAUSE 0; CLIENT UNPAUSE", 0},
    {SMALL, "FLUSHDB", 0},
    {SMALL, "FLUSHALL", 0},
    {SMALL, "FLUSHMATCH k*; GET k; SET k v; GET k", 0},
    {SMALL, "CLIENT NO-TOUCH ON; GET k; TOUCH k; CLIENT NO-TOUCH OFF", 0},
    {NOTHING, "WAITAOF 0 0 0; LASTSAVE; MODULE LIST; MODULE HELP", REPLY_VARIES},
    {NOTHING, "CLUSTER INFO; CLUSTER SLOTS; CLUSTER SHARDS; CLUSTER NODES; CLUSTER MYID", 0},
    {NOTHING, "CLUSTER MYSHARDID; CLUSTER REPLICAS n; CLUSTER SLAVES n; CLUSTER FORGET n", 0},
    {NOTHING, "CLUSTER KEYSLOT k; CLUSTER COUNTKEYSINSLOT 1; CLUSTER GETKEYSINSLOT 1 1", 0},
    {NOTHING, "CLUSTER CONFIRM n; CLUSTER RELAY c m; CLUSTER IMPORT 1 s n; CLUSTER HELP", 0},
    {NOTHING, "CLUSTER FLUSH s", 0},
    {NOTHING, "READONLY; READWRITE; ASKING", 0},
    {"CLIENT SETNAME old", "CLIENT SETNAME @400; CLIENT GETNAME", 0},
    {"CLIENT SETNAME old", "HELLO 3 SETNAME new", REPLY_VARIES},
    {"CLIENT SETNAME old; WATCH k", "AUTH default any; RESET; CLIENT GETNAME; QUIT", 0},
    {NOTHING, "CLIENT SETINFO lib-name name; CLIENT ID; CLIENT INFO; CLIENT LIST", REPLY_VARIES},
    {NOTHING, "CLIENT KILL ID 1000000; SCRIPT KILL; SHUTDOWN ABORT", 0},
    {NOTHING, "COMMAND; COMMAND COUNT; COMMAND INFO [500 set]; COMMAND DOCS", 0},
    {"ACL SETUSER u on >p ~a?b &c +get (+set ~d)", "ACL SETUSER u >q ~e[f] -get (+del); ACL LIST",
     0},
    {"ACL SETUSER u on >p", "AUTH u p; ACL WHOAMI; RESET; ACL GETUSER u; ACL DELUSER u; ACL USERS",
     0},
    {NOTHING, "ACL CAT; ACL DRYRUN default GET k; ACL LOG; ACL HELP", 0},
    {"ACL SETUSER u on >p ~a?b (+get)", "ACL SAVE; ACL LOAD; ACL LIST", 0},
    {NOTHING, "ACL GENPASS", REPLY_VARIES},
    {NOTHING, "COMMAND GETKEYSANDFLAGS SORT k STORE other", 0},
    {NOTHING, "CONFIG GET *; CONFIG RESETSTAT; CONFIG REWRITE", 0},
    {NOTHING, "INFO everything; SLOWLOG GET; SLOWLOG LEN; SLOWLOG RESET", REPLY_VARIES},
    {NOTHING, "LATENCY LATEST; LATENCY HISTORY command; LATENCY HISTOGRAM none; LATENCY RESET", 0},
    {NOTHING, "CLIENT HELP; COMMAND HELP; CONFIG HELP; LATENCY HELP", 0},
    {NOTHING, "MEMORY HELP; SCRIPT HELP; SLOWLOG HELP; TOPKEYS HELP", 0},
    {0},
};

/* The extras of binary requests. */
#define FLAGS_AND_TTL " 0000000900002328"
#define COUNTING " 00038d7ea4c68000000000000000000500002328"
#define TTL " 00002328"

const struct fault_case memcached_writes[] = {
    {NOTHING OR SMALL OR CHUNKED, "mc set k 9 9000 =200", DROPS_OLD_VALUE},
    {SMALL, "mc set k 9 9000 =100000", DROPS_OLD_VALUE},
    {NOTHING, "mc add k 9 9000 =200", 0},
    {SMALL, "mc replace k 9 9000 =100000", 0},
    {SMALL "; mc gets k", "mc cas k 9 9000 =200 <cas>", 0},
    {SMALL OR CHUNKED, "mc append k 0 0 =19000", 0},
    {SMALL OR CHUNKED, "mc prepend k 0 0 =19000", 0},
    {NUMBER, "mc incr k 1000000000000000", 0},
    {"SET k 999999999999999 EX 5000", "mc decr k 999999999999998", 0},
    {LASTING, "mc touch k 9000", 0},
    {LASTING, "mc gat 9000 k", 0},
    {LASTING, "mc gats 9000 k", 0},

    {SMALL, "mc ms k =200 F9 T9000 c", DROPS_OLD_VALUE},
    {SMALL OR CHUNKED OR SMALL "; mc set j 7 5000 =10", "mc ms k =200 MA c", 0},
    {SMALL, "mc ms k =200 MP c", 0},
    {SMALL, "mc ms k =200 C1 I", 0},
    {NOTHING OR LASTING, "mc mg k v c N9000 T9000", 0},
    {SMALL, "mc mg k v R9000", 0},
    {SMALL, "mc md k I T9000", 0},
    {NOTHING OR NUMBER, "mc ma k N9000 J5 D1000000000000000 v c", 0},

    {SMALL, "bin 01" FLAGS_AND_TTL " k @100000", DROPS_OLD_VALUE},
    {SMALL, "bin 11" FLAGS_AND_TTL " k @200", DROPS_OLD_VALUE},
    {NOTHING, "bin 02" FLAGS_AND_TTL " k @200; bin 12" FLAGS_AND_TTL " a @400", 0},
    {SMALL, "bin 03" FLAGS_AND_TTL " k @200; bin 13" FLAGS_AND_TTL " k @400", 0},
    {SMALL, "bin 0e - k @200; bin 19 - k @200; bin 0e - k @200", 0},
    {SMALL, "bin 0f - k @200; bin 1a - k @200", 0},
    {NOTHING OR NUMBER, "bin 05" COUNTING " k; bin 15" COUNTING " k", 0},
    {NOTHING OR NUMBER, "bin 06" COUNTING " k; bin 16" COUNTING " k", 0},
    {LASTING, "bin 1c" TTL " k", 0},
    {LASTING, "bin 1d" TTL " k; bin 1e" TTL " k; bin 23" TTL " k; bin 24" TTL " k", MAY_LOSE_CAS},
    {0},
};

const struct fault_case memcached_reads[] = {
    {LARGE "; SET a 1", "mc get a k nothing k a", 0},
    {SMALL, "mc get [300 #@200] k", 0},
    {LARGE, "mc gets k", MAY_LOSE_CAS},
    {LARGE, "mc gat 9000 k", 0},
    {LARGE, "mc mg k v f T9000", 0},
    {LARGE, "mc get k; mc append k 0 0 =5000; mc get k; mc delete k", PIPELINED},
    {LARGE, "bin 00 - k; bin 09 - k; bin 0c - k; bin 0d - k", MAY_LOSE_CAS},
    {0},
};

const struct fault_case light_memcached_commands[] = {
    {"MSET a 1 b 2 c 3 d 4", "mc delete a; mc md b; bin 04 - c; bin 14 - d", 0},
    {SMALL, "mc flush_all; bin 08; bin 18", 0},
    {NOTHING, "mc stats; bin 10", REPLY_VARIES},
    {NOTHING, "mc version; mc verbosity 1; bin 0b; bin 20; bin 21 - PLAIN x; mc quit", 0},
    {NOTHING, "bin 22 - PLAIN x; bin 17", 0},
    {NOTHING, "bin 07", 0},
    {0},
};
