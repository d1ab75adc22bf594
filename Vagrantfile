# A machine with npc installed: `vagrant up`, `vagrant ssh`, `npc demo`. See docs/install.md for the settings.

require_relative "vm/boxes"

cpus = Integer(NPC.setting("CPUS", 2))
memory = Integer(NPC.setting("MEMORY", 3072))

share = lambda do |vm, type|
  # rsync runs at every start. Without --delete, it leaves the results in the VM alone.
  rsync = { rsync__args: %w[--archive --compress --copy-links],
            rsync__exclude: %w[.venv/ build/ __pycache__/ .*_cache/ *.egg-info/ *.so /results/] }
  vm.synced_folder ".", "/vagrant", disabled: false, type: type, **(type == "rsync" ? rsync : {})
end

virtual_machine = lambda do |machine, vm, provider, sync|
  machine.cpus = cpus
  machine.memory = memory
  vm.box = NPC.box(provider)
  vm.box_url = NPC.setting("BOX_URL") if NPC.setting("BOX_URL")
  vm.hostname = "npc" unless vm.box == NPC::IMAGES[:libvirt].box # whose cloud-init names it
  vm.provision "shell", path: "provision.sh", privileged: false
  share.call(vm, NPC.setting("SYNC", sync))
end

Vagrant.configure("2") do |config|
  config.vm.box_check_update = false
  config.vm.network "forwarded_port", guest: 8080, host: Integer(NPC.setting("WEB_PORT", 8080)),
                                      host_ip: "127.0.0.1", auto_correct: true
  config.vm.post_up_message = "Run `vagrant ssh`, then `npc demo`."

  # Vagrant takes the first of these that is installed.
  if NPC::ARM && NPC.box(:virtualbox) == NPC::IMAGES[:virtualbox].box
    %w[libvirt docker].each { |name| config.vm.provider name }
  end

  config.vm.provider "virtualbox" do |machine, override|
    virtual_machine.call(machine, override.vm, :virtualbox, nil)
  end

  config.vm.provider "libvirt" do |machine, override|
    virtual_machine.call(machine, override.vm, :libvirt, "rsync")
    if NPC::ARM
      machine.machine_type = "virt"
      machine.cpu_mode = "host-passthrough"
      machine.loader = NPC.setting("FIRMWARE", "/usr/share/qemu-efi-aarch64/QEMU_EFI.fd")
      machine.features = []
      machine.graphics_type = "none"
      machine.input type: "mouse", bus: "virtio"
    end
  end

  config.vm.provider "docker" do |container, override|
    container.build_dir = "."
    container.build_args = ["--target", "vagrant", "--build-arg", "KEY=#{NPC.first_keys.first}"]
    container.create_args = %w[--privileged --init --hostname npc]
    container.has_ssh = true
    override.ssh.username = "root"
    override.ssh.sudo_command = "%c"
  end
end
