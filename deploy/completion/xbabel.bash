# shellcheck shell=bash
# Completion of xbabel(8) for bash, and for zsh through bashcompinit.
_xbabel() {
    local word=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD - 1]} verb=${COMP_WORDS[1]}
    local options="" operands="" interfaces=(/sys/class/net/*)
    local names=${interfaces[*]##*/}
    COMPREPLY=()

    case $verb in
        run) options="--config --watch" operands=$names ;;
        show)
            options="--socket --config --prefix --interface --selected --table --json"
            operands="status interfaces neighbours uplinks routes sources fib flows config"
            ;;
        lookup) options="--socket --config --from --iif --mark --multicast-rpf --table --json" ;;
        monitor | trace) options="--socket --config --prefix --interface --json" ;;
        reload) options="--socket --config" ;;
        check | cleanup) options="--config" ;;
        prepare-node) options="--config --secret" ;;
        convert) options="--key-dir" ;;
    esac
    if ((COMP_CWORD == 1)); then
        options="--version" operands="run show lookup monitor trace reload check convert cleanup prepare-node"
    fi

    case $previous in
        -c | --config | -s | --socket | --key-dir | check | convert)
            if [[ $word != -* ]]; then
                compopt -o default 2>/dev/null
                return 0
            fi
            ;;
        --interface) operands=$names ;;
        --prefix | --from | --table) return 0 ;;
    esac
    if [[ $word == -* ]]; then operands="$options --help"; fi
    # Names are compared as text: compgen -W would expand them, and anything can be in an interface's name.
    local candidate candidates
    read -ra candidates <<<"$operands"
    for candidate in "${candidates[@]}"; do
        if [[ $candidate == "$word"* ]]; then COMPREPLY+=("$(printf %q "$candidate")"); fi
    done
}
complete -F _xbabel xbabel
