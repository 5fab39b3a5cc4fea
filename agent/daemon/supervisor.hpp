// Reports to systemd. Without it, these do nothing.
#pragma once

namespace xbabel::daemon::supervisor {

void ready();
void reloading();
void stopping();
void alive();

}  // namespace xbabel::daemon::supervisor
