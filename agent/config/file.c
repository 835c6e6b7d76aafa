/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The configuration file: INI, close to the GLib key files that rtpengine reads. inih would not do,
 * since its longest line and its comments are settled when a distribution compiles it.
 */
#include <ctype.h>
#include <strings.h>
#include <sys/stat.h>
#include <utlist.h>

#include "base/cleanup.h"
#include "base/log.h"
#include "config/internal.h"

#define FILE_MAX_SIZE	 (1024 * 1024UL)
#define LINE_MAX_SIZE	 (16 * 1024UL)
#define SECTION_MAX_SIZE 255
#define MAX_SETTINGS	 4096

DEFINE_CLEANUP(FILE, fclose)

struct reader {
	struct config *config;
	struct span rest;
	unsigned int line;
	unsigned int count;
	char section[SECTION_MAX_SIZE + 1];
};

/* Word processors and web pages write spaces and quotation marks in these ways. */
static const struct {
	const char *fancy;
	const char *plain;
} lookalikes[] = {
	{ "\u00a0", " " },  { "\u202f", " " },	{ "\u200b", "" }, { "\ufeff", "" },
	{ "\u201c", "\"" }, { "\u201d", "\"" }, { "\f", " " },	  { "\v", " " },
};

/* Takes one character off `rest`, and returns what stands for it. */
static struct span next_character(struct span *rest)
{
	struct span first = { rest->data, 1 };

	for (size_t i = 0; !isprint((unsigned char)*rest->data) && i < ARRAY_SIZE(lookalikes); i++)
		if (span_skip(rest, lookalikes[i].fancy))
			return span_of(lookalikes[i].plain);
	*rest = (struct span){ rest->data + 1, rest->length - 1 };
	return first;
}

/* Copies the next line into `buffer`, and returns its length. */
static int read_line(struct reader *reader, char buffer[LINE_MAX_SIZE], struct error *err)
{
	struct span *rest = &reader->rest;
	int length = 0;

	reader->line++;
	while (rest->length && !span_skip(rest, "\r\n") && !span_skip(rest, "\n") &&
	       !span_skip(rest, "\r")) {
		struct span character = next_character(rest);

		if (length == LINE_MAX_SIZE)
			return error_set(
				err, -E2BIG,
				"%s:%u: the line has over %lu bytes; a list may be split by repeating its name",
				reader->config->file, reader->line, LINE_MAX_SIZE);
		if (character.length)
			buffer[length++] = *character.data;
	}
	return length;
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

static int add_setting(struct reader *reader, struct span key, struct span value, struct error *err)
{
	struct option_name known;

	span_skip(&key, "--");
	option_find(key, &known, NULL);
	if (++reader->count > MAX_SETTINGS)
		return error_set(err, -E2BIG, "%s: more than %d settings", reader->config->file,
				 MAX_SETTINGS);
	if (!setting_add(reader->config, span_of(reader->section), key,
			 unquote(without_comment(value, known.option)), reader->line))
		return error_no_memory(err);
	return 0;
}

static int parse_line(struct reader *reader, struct span line, struct error *err)
{
	if (!line.length || *line.data == '#' || *line.data == ';')
		return 0;
	if (!span_skip(&line, "[")) {
		for (size_t i = 0; i < line.length; i++) {
			if (line.data[i] != '=' && line.data[i] != ':')
				continue;

			struct span key = span_trim(span_cut(&line, line.data[i]));

			return add_setting(reader, key, span_trim(line), err);
		}
	} else if (memchr(line.data, ']', line.length)) {
		if (span_copy(reader->section, sizeof(reader->section),
			      span_trim(span_cut(&line, ']'))))
			return error_set(err, -E2BIG, "%s:%u: the section's name has over %d bytes",
					 reader->config->file, reader->line, SECTION_MAX_SIZE);
		return 0;
	}
	return error_set(err, -EINVAL, "%s:%u: expected 'name = value', '[section]' or a # comment",
			 reader->config->file, reader->line);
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
	struct reader reader = { .config = config, .rest = text };
	int rc = check_encoding(config->file, text, err);
	char buffer[LINE_MAX_SIZE];

	if (text.length && text.data[text.length - 1] == '\x1a') /* DOS's end of file */
		reader.rest.length--;
	while (!rc && reader.rest.length) {
		int length = read_line(&reader, buffer, err);

		rc = length < 0
			     ? length
			     : parse_line(&reader, span_trim((struct span){ buffer, length }), err);
	}
	rc = rc ?: choose_section(config, !reader.count, err);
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
