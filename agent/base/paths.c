/* SPDX-License-Identifier: BSD-2-Clause */
#include "base/paths.h"

#include <string.h>
#include <sys/stat.h>

#include "base/cleanup.h"

int make_directories(const char *path, unsigned int mode)
{
	auto_free char *partial = strdup(path);

	if (!partial)
		return -ENOMEM;
	for (char *slash = partial; *slash && (slash = strchr(slash + 1, '/')) && slash[1];) {
		*slash = '\0';
		mkdir(partial, 0755);
		*slash = '/';
	}
	return mkdir(path, mode) && errno != EEXIST ? -errno : 0;
}
