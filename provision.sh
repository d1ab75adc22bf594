#!/usr/bin/env bash
# Prepares the Vagrant VM, as its ordinary user. It can be run again at any time.
set -euo pipefail

# A folder that comes from Windows may have CRLF line ends, and no mode bits.
if grep -q $'\r' /vagrant/run; then
    script=$(tr -d '\r' </vagrant/run)
    echo "$script" >/vagrant/run
fi
[[ -x /vagrant/run ]] || chmod +x /vagrant/run || true
bash /vagrant/run setup >/dev/null

sudo tee /etc/profile.d/npc.sh >/dev/null <<'END'
# The forwarded port arrives on the VM's network interface, not on its loopback.
export NPC_WEB_HOST="${NPC_WEB_HOST:-0.0.0.0}"
END
sudo tee /usr/local/bin/npc >/dev/null <<'END'
#!/bin/sh
. /etc/profile.d/npc.sh
exec bash /vagrant/run "$@"
END
sudo tee /usr/local/bin/ryu-manager >/dev/null <<'END'
#!/bin/sh
exec npc ryu-manager "$@"
END
sudo chmod 755 /usr/local/bin/{npc,ryu-manager}
/usr/local/bin/npc doctor
