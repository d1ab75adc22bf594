# A Debian VM with npc installed: `vagrant up`, `vagrant ssh`, `npc demo`. See docs/install.md for the settings.

def setting(name, default = nil)
  value = ENV["NPC_#{name}"].to_s
  value.empty? ? default : value
end

arm = RbConfig::CONFIG["host_cpu"].match?(/arm64|aarch64/)
cpus = Integer(setting("CPUS", 2))
memory = Integer(setting("MEMORY", 3072))

share = lambda do |vm, type|
  # rsync runs at every start. Without --delete, it leaves the results in the VM alone.
  rsync = { rsync__args: %w[--archive --compress --copy-links],
            rsync__exclude: %w[.venv/ build/ __pycache__/ .*_cache/ *.egg-info/ *.so /results/] }
  vm.synced_folder ".", "/vagrant", disabled: false, type: type, **(type == "rsync" ? rsync : {})
end

Vagrant.configure("2") do |config|
  # This box has VirtualBox's guest additions, so sharing the folder needs nothing on a Windows host.
  config.vm.box = setting("BOX", "bento/debian-12")
  config.vm.box_url = setting("BOX_URL") if setting("BOX_URL")
  config.vm.box_check_update = false
  config.vm.hostname = "npc"
  config.vm.network "forwarded_port", guest: 8080, host: Integer(setting("WEB_PORT", 8080)),
                                      host_ip: "127.0.0.1", auto_correct: true
  config.vm.provision "shell", path: "provision.sh", privileged: false
  config.vm.post_up_message = "Run `vagrant ssh`, then `npc demo`."
  share.call(config.vm, setting("SYNC"))

  config.vm.provider "virtualbox" do |machine|
    machine.cpus = cpus
    machine.memory = memory
  end

  config.vm.provider "libvirt" do |machine, override|
    # Debian's own box is for amd64 only, so a Vagrant older than 2.4 cannot pick the wrong architecture.
    override.vm.box = setting("BOX", arm ? "cloud-image/debian-12" : "debian/bookworm64")
    share.call(override.vm, setting("SYNC", "rsync"))
    machine.cpus = cpus
    machine.memory = memory
    if arm
      machine.machine_type = "virt"
      machine.cpu_mode = "host-passthrough"
      machine.loader = setting("FIRMWARE", "/usr/share/qemu-efi-aarch64/QEMU_EFI.fd")
      machine.features = []
      machine.graphics_type = "none"
      machine.input type: "mouse", bus: "virtio"
    end
  end
end
