#include "server/system/user.h"

#include <errno.h>
#include <grp.h>
#include <pwd.h>
#include <string.h>
#include <unistd.h>

static bool should_change(const char *name)
{
    return *name && geteuid() == 0 && strcmp(name, "root") != 0;
}

static const struct passwd *find(const char *name, struct error_text *err)
{
    const struct passwd *user = getpwnam(name);

    if (!user)
        fail(err, "-u: there is no user '%.32s' to run as; create it, or name another", name);
    return user;
}

bool user_check(const char *name, struct error_text *err)
{
    return !should_change(name) || find(name, err);
}

bool user_become(const char *name, struct error_text *err)
{
    if (!should_change(name))
        return true;

    const struct passwd *user = find(name, err);

    if (!user)
        return false;
    if (setgroups(0, NULL) != 0 || setgid(user->pw_gid) != 0 || setuid(user->pw_uid) != 0)
        return fail(err, "-u: cannot run as '%.32s': %s", name, strerror(errno));
    log_line(LOG_NOTICE, "running as the user %s", name);
    return true;
}
