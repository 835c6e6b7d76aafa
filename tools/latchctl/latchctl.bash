# shellcheck shell=bash
# Bash completion for latchctl(1). Commands and options are read from latchctl's own help.

_latchctl_call_ids()
{
	# The first field of each call. Names that JSON has to escape are left to be typed.
	"$@" --json 2>/dev/null | grep -o '{"call_id":"[^"\]*"' | cut -d '"' -f 4
}

_latchctl()
{
	local cur prev words cword word i command='' operand='' dir=() ended=()
	local with_value='--@(run-dir|pin-dir|from|to|sdp|address|port|cname|signalled-from|in|out)'
	with_value="@($with_value|--since|--until)"
	with_value=${with_value%)}'|interface|family|media|allow|latch|mode|dscp|max-kbps|silent-s|srtp'
	with_value+='|data|to-call-id)'

	# Call-ids hold these, and bash would split words at them.
	_init_completion -n :=@ || return
	for ((i = 1; i < cword; i++)); do
		word=${words[i]}
		# shellcheck disable=SC2053
		if [[ $word == $with_value || $word == @(-w|--write|-c|--count) ]]; then
			((++i < cword)) || break
			[[ $word == --run-dir ]] && dir=(--run-dir "${words[i]}")
		elif [[ $word == --run-dir=* ]]; then
			dir=("$word")
		elif [[ $word == --ended ]]; then
			ended=(--ended --count 1000)
		elif [[ $word != -* && ! $command ]]; then
			command=$word
		elif [[ $word != -* ]]; then
			operand=$word
		fi
	done
	if [[ $cur == --*=* ]]; then
		prev=${cur%%=*} cur=${cur#*=}
	elif [[ $word != "$prev" || $prev != -* || $prev == *=* ]]; then
		prev=''
	fi

	local choices=()
	# shellcheck disable=SC2053
	if [[ $prev == --@(run|pin)-dir ]]; then
		_filedir -d
	elif [[ $prev == @(--sdp|--srtp|-w|--write) ]]; then
		_filedir
	elif [[ $prev == --@(in|out|interface) ]]; then
		mapfile -t choices < <("${words[0]}" "${dir[@]}" --json status 2>/dev/null |
			grep -o '{"name":"[^"\]*"' | cut -d '"' -f 4 | sort -u)
	elif [[ $prev == $with_value || $prev == @(-c|--count) ]]; then
		return
	elif [[ $cur == -* ]]; then
		mapfile -t choices < <("${words[0]}" help ${command:+"$command"} 2>/dev/null |
			sed -n 's/^  .\{3\} \(--[a-z-]*\).*/\1/p')
	elif [[ ! $command || ($command == help && ! $operand) ]]; then
		mapfile -t choices < <("${words[0]}" help |
			sed -n '/^Commands/,/^$/s/^  \([a-z]*\).*/\1/p')
	elif [[ ! $operand && $command != @(status|drain|unload) ]]; then
		mapfile -t choices < <(_latchctl_call_ids "${words[0]}" "${dir[@]}" calls "${ended[@]}")
	fi

	# Strangers choose call-ids, so they are quoted, and never given to compgen to expand.
	local kept=${cur%"${cur##*[:=]}"}
	for word in "${choices[@]}"; do
		printf -v word %q "$word"
		[[ $word == "$cur"* ]] && COMPREPLY+=("${word#"$kept"}")
	done
	return 0
} && complete -F _latchctl latchctl
