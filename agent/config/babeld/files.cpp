// Tells the kinds of babeld's files apart, finds those that go with them, and writes the keys out.
#include <fcntl.h>

#include <sstream>

#include "translate.hpp"
#include "xbabel/net/descriptor.hpp"

namespace xbabel::config {
namespace babeld {
namespace {

constexpr std::size_t max_babeld_file_size = std::size_t{4} << 20;

// In the order in which they take effect.
enum class FileKind : std::uint8_t { debian_defaults, statements, uci };

struct Input {
    std::filesystem::path file;
    std::string text;
    FileKind kind = FileKind::statements;
};

FileKind kind_of(std::string text, const std::filesystem::path& file) {
    std::ranges::replace_if(
        text, [](unsigned char c) { return c == 0xc2 || c == 0xa0; }, ' ');  // no-break spaces
    std::istringstream lines(text);
    for (std::string line; std::getline(lines, line);) {
        std::string first;
        std::string second;
        std::istringstream(line) >> first >> second;
        if (first.empty() || first.starts_with('#')) continue;
        if (first.starts_with('{') || first.starts_with("//"))
            refuse(file.string(), "this is JSON; `xbabel check` reads that");
        if (first.starts_with("babeld."))
            refuse(file.string(), "this is from `uci show`; convert what `uci export babeld` prints");
        if (first == "package" || first == "config" || first == "option") return FileKind::uci;
        const bool assigns =
            first == "export" || first.find('=') != std::string::npos || second.starts_with('=');
        return assigns ? FileKind::debian_defaults : FileKind::statements;
    }
    return FileKind::statements;
}

Input input_of(std::string_view bytes, const std::filesystem::path& file) {
    Input input{file, decode(bytes, file)};
    input.kind = kind_of(input.text, file);
    return input;
}

Input read_input(const std::filesystem::path& file) {
    return input_of(read_file(file, max_babeld_file_size), file);
}

bool is_file(const std::filesystem::path& file) {
    std::error_code absent;
    return std::filesystem::is_regular_file(file, absent);
}

void read_into(const Input& input, bool looks_around, Setup& setup) {
    if (input.kind == FileKind::statements) return read_statements(input.text, input.file, setup);
    if (input.kind == FileKind::debian_defaults) return read_debian_defaults(input.text, input.file, setup);
    const auto network = input.file.parent_path() / "network";
    read_uci(input.text, input.file,
             looks_around && is_file(network) ? std::optional(read_input(network).text) : std::nullopt,
             setup);
}

// What babeld reads besides its flags or UCI. A copy of /etc is laid out as the original is.
std::vector<std::filesystem::path> companions_of(const Input& input, Setup& setup) {
    if (!setup.named_files.empty()) return setup.named_files;
    const auto folder = std::filesystem::absolute(input.file).lexically_normal().parent_path();
    if (folder.filename() != "default" && folder.filename() != "config") {
        setup.warn(input.file.string(),
                   "babeld also reads /etc/babeld.conf; if that has statements, name it after this file");
        return {};
    }
    const auto usual = folder.parent_path() / "babeld.conf";
    return is_file(usual) ? std::vector{usual} : std::vector<std::filesystem::path>();
}

void add_companions(std::vector<Input>& inputs, std::vector<std::string>& warnings) {
    const Input first = inputs.front();
    if (std::ranges::count(inputs, FileKind::statements, &Input::kind) != 0) return;
    Setup named;
    read_into(first, false, named);
    Setup notes{.named_files = named.named_files};
    for (const auto& file : companions_of(first, notes)) {
        if (!is_file(file))
            refuse(first.file.string(),
                   fmt::format("it names {}, which is not here; name a copy after this file", file.string()));
        inputs.push_back({file, decode(read_file(file, max_babeld_file_size), file)});
        notes.warn(file.string(), "is converted too, since babeld reads it");
    }
    warnings = std::move(notes.warnings);
}

Conversion convert_inputs(std::vector<Input> inputs, std::vector<std::string> interfaces, bool looks_around,
                          const std::filesystem::path& key_dir) {
    const auto name = inputs.front().file;
    Setup setup;
    if (looks_around) add_companions(inputs, setup.warnings);
    if (const auto flags = name.parent_path() / "default/babeld";
        looks_around && inputs.size() == 1 && is_file(flags))
        setup.warn(flags.string(), "is not read; convert that file instead, to take babeld's flags along");
    std::ranges::stable_sort(inputs, {}, &Input::kind);
    for (const Input& input : inputs) read_into(input, looks_around, setup);
    setup.interfaces.insert(setup.interfaces.end(), interfaces.begin(), interfaces.end());

    Conversion conversion = translate(std::move(setup), key_dir);
    const Config result = parse(conversion.json, name.string() + ", as converted", KeyFiles::skip);
    conversion.warnings.insert(conversion.warnings.end(), result.warnings.begin(), result.warnings.end());
    return conversion;
}

}  // namespace
}  // namespace babeld

Conversion convert(std::string_view bytes, const std::filesystem::path& file, const ConvertOptions& options) {
    return babeld::convert_inputs({babeld::input_of(bytes, file)}, options.operands, false, options.key_dir);
}

Conversion convert_file(const std::filesystem::path& file, const ConvertOptions& options) {
    std::vector inputs = {babeld::read_input(file)};
    std::vector<std::string> interfaces;
    for (const std::string& operand : options.operands) {
        if (operand.find('/') != std::string::npos || operand.ends_with(".conf")) {
            inputs.push_back(babeld::read_input(operand));
        } else {
            if (const auto problem = problem_with_interface(operand)) refuse("command line", *problem);
            interfaces.push_back(operand);
        }
    }
    return babeld::convert_inputs(std::move(inputs), std::move(interfaces), true, options.key_dir);
}

void write_key_file(const KeyFile& key) {
    const auto text = key.hex + '\n';
    std::error_code ignored;
    std::filesystem::create_directories(key.path.parent_path(), ignored);
    const net::Descriptor file(::open(key.path.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600));
    if (!file && errno == EEXIST) {
        if (read_file(key.path) != text)
            refuse(key.path.string(), "exists, and holds something else; it is left alone");
    } else if (!file || ::write(file.get(), text.data(), text.size()) != static_cast<ssize_t>(text.size())) {
        refuse(key.path.string(), std::strerror(errno));
    }
}

}  // namespace xbabel::config
