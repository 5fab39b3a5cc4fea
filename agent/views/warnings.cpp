// The status's warnings: what is amiss on the machine or in the configuration.
#include "xbabel/speaker/host_settings.hpp"
#include "xbabel/speaker/interface_warnings.hpp"
#include "xbabel/views/view.hpp"

namespace xbabel::views {

std::vector<std::string> warnings_of(const Components& components) {
    const config::Config& config = components.config;
    const kernel::LinkMap& links = components.links.all();
    std::vector<std::string> all = config.warnings;
    const auto add = [&](const auto& found) { all.insert(all.end(), found.begin(), found.end()); };
    add(speaker::unmatched_warnings(config, links));
    add(speaker::unaddressed_warnings(config, links));
    add(components.speaker.warnings());
    for (const auto& warning : {speaker::rp_filter_warning(config, links),
                                speaker::icmp_warning(config, links, components.rib.main_fib())}) {
        if (warning) all.push_back(*warning);
    }
    add(components.rib.warnings());
    add(components.other_warnings());
    return all;
}

}  // namespace xbabel::views
