/* SPDX-License-Identifier: BSD-2-Clause */
/* The configuration file: inih's INI, bent toward the GLib key files that rtpengine reads. */
#include <ini.h>
#include <strings.h>
#include <sys/stat.h>
#include <utlist.h>

#include "base/cleanup.h"
#include "base/log.h"
#include "config/internal.h"

#define FILE_MAX_SIZE (1024 * 1024UL)
#define LINE_MAX_SIZE (16 * 1024)
#define MAX_SETTINGS  4096

DEFINE_CLEANUP(FILE, fclose)

struct reader {
	struct config *config;
	struct span rest;
	unsigned int line;
	unsigned int count;
	int rc;
	struct error *err;
};

/* Word processors and web pages write spaces and quotation marks in these ways. */
static const struct {
	const char *fancy;
	const char *plain;
} lookalikes[] = {
	{ "\u00a0", " " }, { "\u202f", " " },  { "\u200b", "" },
	{ "\ufeff", "" },  { "\u201c", "\"" }, { "\u201d", "\"" },
};

/* Takes one character off `rest`, and returns what stands for it. */
static struct span next_character(struct span *rest)
{
	struct span first = { rest->data, 1 };

	for (size_t i = 0; (*rest->data & 0x80) && i < ARRAY_SIZE(lookalikes); i++)
		if (span_skip(rest, lookalikes[i].fancy))
			return span_of(lookalikes[i].plain);
	*rest = (struct span){ rest->data + 1, rest->length - 1 };
	return first;
}

/* This replaces inih's fgets(), which would read the end of a long line as another line. */
static char *read_line(char *buffer, int size, void *context)
{
	struct reader *reader = context;
	struct span *rest = &reader->rest;
	int length = 0;

	if (!rest->length || reader->rc)
		return NULL;
	reader->line++;
	while (rest->length && !span_skip(rest, "\r\n") && !span_skip(rest, "\n") &&
	       !span_skip(rest, "\r")) {
		struct span character = next_character(rest);

		if (length + 2 >= size) {
			reader->rc = error_set(
				reader->err, -E2BIG,
				"%s:%u: the line has over %d bytes; a list may be split by repeating its name",
				reader->config->file, reader->line, LINE_MAX_SIZE);
			return NULL;
		}
		if (character.length)
			buffer[length++] = *character.data;
	}
	buffer[length] = '\0';
	return buffer;
}

static struct span unquote(struct span value)
{
	if (value.length < 2 || (value.data[0] != '"' && value.data[0] != '\'') ||
	    value.data[value.length - 1] != value.data[0])
		return value;
	return (struct span){ value.data + 1, value.length - 2 };
}

/* A comment may follow a value, after a space. In a list, ";" separates; a secret has none. */
static struct span without_comment(struct span value, const struct config_option *option)
{
	unsigned int flags = option ? option->flags : 0;

	for (size_t i = 1; i < value.length && !(flags & OPTION_FILE_ONLY); i++) {
		char c = value.data[i], before = value.data[i - 1];

		if ((before == ' ' || before == '\t') &&
		    (c == '#' || (c == ';' && !(flags & OPTION_LIST))))
			return span_trim((struct span){ value.data, i });
	}
	return value;
}

static int on_setting(void *context, const char *section, const char *name, const char *value)
{
	struct reader *reader = context;
	struct span key = span_of(name);
	struct option_name known;

	span_skip(&key, "--");
	option_find(key, &known, NULL);
	if (++reader->count > MAX_SETTINGS)
		reader->rc = error_set(reader->err, -E2BIG, "%s: more than %d settings",
				       reader->config->file, MAX_SETTINGS);
	else if (!setting_add(reader->config, span_trim(span_of(section)), key,
			      unquote(without_comment(span_of(value), known.option)), reader->line))
		reader->rc = error_no_memory(reader->err);
	return 1;
}

static bool has_section(const struct config *config, const char *section)
{
	const struct setting *setting;

	DL_FOREACH(config->settings, setting)
		if (setting->line && strcasecmp(setting->section, section) == 0)
			return true;
	return false;
}

/* A file whose settings would all go unread is surely not what was meant. */
static int choose_section(struct config *config, bool is_empty, struct error *err)
{
	if (config->section && !has_section(config, config->section))
		return error_set(err, -ENOENT, "%s has no settings in a section [%s]", config->file,
				 config->section);
	if (config->section)
		return 0;
	config->section = !has_section(config, "latchd") && has_section(config, "rtpengine")
				  ? "rtpengine"
				  : "latchd";
	if (is_empty || has_section(config, config->section) || has_section(config, ""))
		return 0;
	return error_set(err, -ENOENT,
			 "%s has no settings under [latchd] or [rtpengine]; "
			 "name its section with --config-section",
			 config->file);
}

static int look_up_names(struct config *config, struct error *err)
{
	struct setting *setting;

	DL_FOREACH(config->settings, setting) {
		const struct config_option *option;
		int rc;

		if (!setting->line ||
		    (*setting->section && strcasecmp(setting->section, config->section) != 0))
			continue;
		rc = option_find(span_of(setting->key), &setting->known, err);
		option = setting->known.option;
		if (option && option->flags & OPTION_COMMAND_ONLY)
			rc = error_set(err, -EINVAL, "this belongs on the command line");
		if (rc)
			return setting_blame(config, setting, rc, err);
	}
	return 0;
}

static int check_encoding(const char *path, struct span text, struct error *err)
{
	const char *zero = text.length ? memchr(text.data, '\0', text.length) : NULL;

	if (span_skip(&text, "\xff\xfe") || span_skip(&text, "\xfe\xff") ||
	    (zero && zero < text.data + 2))
		return error_set(err, -EILSEQ, "%s looks like UTF-16 or UTF-32; save it as UTF-8",
				 path);
	if (zero)
		return error_set(err, -EILSEQ, "%s is not text: it has a zero byte at offset %zu",
				 path, (size_t)(zero - text.data));
	return 0;
}

int file_parse(struct config *config, struct span text, struct error *err)
{
	struct reader reader = { .config = config, .rest = text, .err = err };
	int bad_line, rc = check_encoding(config->file, text, err);

	if (rc)
		return rc;
	if (text.length && text.data[text.length - 1] == '\x1a') /* DOS's end of file */
		reader.rest.length--;
	ini_max_line = LINE_MAX_SIZE + 2;
	ini_allow_multiline = false;
	ini_allow_inline_comments = false;
	bad_line = ini_parse_stream(read_line, &reader, on_setting, &reader);
	if (reader.rc)
		return reader.rc;
	if (bad_line)
		return error_set(err, -EINVAL,
				 "%s:%d: expected 'name = value', '[section]' or a # comment",
				 config->file, bad_line);
	rc = choose_section(config, !reader.count, err);
	return rc ? rc : look_up_names(config, err);
}

static void warn_if_exposed(const struct config *config, FILE *file)
{
	const struct setting *setting;
	struct stat status;

	if (fstat(fileno(file), &status) || !(status.st_mode & S_IROTH))
		return;
	DL_FOREACH(config->settings, setting) {
		const struct config_option *option = setting->known.option;

		if (option && option->flags & OPTION_SECRET &&
		    (option->flags & OPTION_FILE_ONLY || strchr(setting->value, '@'))) {
			log_warning("%s holds a password that every user can read; chmod o-r it",
				    config->file);
			return;
		}
	}
}

int file_read(struct config *config, struct error *err)
{
	auto_free char *text = malloc(FILE_MAX_SIZE + 1);
	auto_with(fclose) FILE *file = fopen(config->file, "re");
	size_t length = text && file ? fread(text, 1, FILE_MAX_SIZE + 1, file) : 0;
	int rc;

	if (!text)
		return error_no_memory(err);
	if (!file || ferror(file))
		return error_set(err, -errno,
				 "%s: %m; name a readable file with --config-file, or none",
				 config->file);
	if (length > FILE_MAX_SIZE)
		return error_set(err, -E2BIG,
				 "%s has over %lu bytes; is it the configuration file?",
				 config->file, FILE_MAX_SIZE);
	rc = file_parse(config, (struct span){ text, length }, err);
	if (!rc)
		warn_if_exposed(config, file);
	return rc;
}
