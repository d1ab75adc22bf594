# Where the Vagrantfile's boxes come from: each distribution's own site, checked against its checksums.

require "digest"
require "json"
require "tmpdir"
require "vagrant/util/downloader"
require "vagrant/util/subprocess"

module NPC
  ARM = RbConfig::CONFIG["host_cpu"].match?(/arm64|aarch64/)

  def self.setting(name, default = nil)
    value = ENV["NPC_#{name}"].to_s
    value.empty? ? default : value
  end

  # The public halves of the keys with which Vagrant first logs in. It then replaces them.
  def self.first_keys
    Vagrant.source_root.join("keys", "vagrant.pub").read.lines(chomp: true).reject(&:empty?)
  end

  class Failure < Vagrant::Errors::VagrantError
    def initialize(text)
      @text = text
      super()
    end

    def error_message
      @text
    end
  end

  Image = Struct.new(:box, :folder, :file, :digest, :former_box) do
    def url(name = file)
      "#{NPC.setting('MIRROR', folder).chomp('/')}/#{name}"
    end

    # The box of npc 0.1.0 came from a registry that has closed, so only a copy at hand will do.
    def former_box_is_cached?
      Vagrant.user_data_path.join("boxes", former_box.sub("/", "-VAGRANTSLASH-")).glob("**/metadata.json")
             .any? { |metadata| IMAGES[metadata.dirname.basename.to_s.to_sym].equal?(self) }
    end
  end

  IMAGES = {
    # The last box that Ubuntu publishes. It has VirtualBox's guest additions, which Debian's images lack.
    virtualbox: Image.new("npc-ubuntu-22.04", "https://cloud-images.ubuntu.com/jammy/current",
                          "jammy-server-cloudimg-amd64-vagrant.box", "SHA256", "bento/debian-12"),
    # `generic` has Debian's ordinary kernel; `genericcloud` lacks some of its drivers.
    libvirt: Image.new("npc-debian-13", "https://cloud.debian.org/images/cloud/trixie/latest",
                       "debian-13-generic-#{ARM ? 'arm64' : 'amd64'}.qcow2", "SHA512",
                       ARM ? "cloud-image/debian-12" : "debian/bookworm64")
  }.freeze

  def self.box(provider)
    image = IMAGES[provider]
    setting("BOX", image.former_box_is_cached? || setting("BOX_URL") ? image.former_box : image.box)
  end

  # Runs before Vagrant looks for a new machine's box, and leaves it a file to add.
  class Fetch
    def initialize(app, _env)
      @app = app
    end

    def call(env)
      machine, @ui = env[:machine], env[:ui]
      @image = IMAGES[machine.provider_name]
      if @image && machine.config.vm.box == @image.box && !machine.box && !machine.config.vm.box_url
        Dir.mktmpdir("npc", machine.env.tmp_path) { |folder| add(machine, Pathname(folder), env) }
      end
      @app.call(env)
    end

    private

    def add(machine, folder, env)
      if ARM && machine.provider_name == :virtualbox
        raise Failure, "No distribution has a VirtualBox box for arm64: use `vagrant up --provider docker`."
      end

      file = download(folder)
      file = CloudBox.make(file) if file.extname == ".qcow2"
      machine.config.vm.box_url = [file.to_s]
      Vagrant::Action::Builtin::HandleBox.new(proc {}, env).call(env)
    end

    def download(folder)
      sums, file = ["#{@image.digest}SUMS", @image.file].map { |name| folder / name }
      get(sums)
      expected = sums.binread[/^(\h+) [ *]#{Regexp.escape(@image.file)}\r?$/, 1]
      raise Failure, "#{@image.url(sums.basename)} does not list #{@image.file}." unless expected

      @ui.output("Downloading #{@image.url}")
      get(file, ui: @ui)
      return file if Digest(@image.digest).file(file).hexdigest.casecmp?(expected)

      raise Failure, "#{@image.url} does not match its checksum in #{sums.basename}. " \
                     "The site may be in the middle of an update: try again later."
    end

    def get(file, **options)
      Vagrant::Util::Downloader.new(@image.url(file.basename), file.to_s, options).download!
    rescue Vagrant::Errors::DownloaderError => e
      raise Failure, "Cannot download #{@image.url(file.basename)} (#{e.extra_data[:message].to_s.strip}). " \
                     "NPC_MIRROR can name another folder that has it."
    end
  end

  # A cloud image has no user. A second disk tells its cloud-init to make Vagrant's, at the first start.
  module CloudBox
    def self.make(image)
      folder = image.dirname
      user = { "name" => "vagrant", "shell" => "/bin/bash", "sudo" => "ALL=(ALL) NOPASSWD:ALL",
               "ssh_authorized_keys" => NPC.first_keys }
      (folder / "seed").mkdir
      (folder / "seed/meta-data").write("instance-id: npc\nlocal-hostname: npc\n")
      (folder / "seed/user-data").write("#cloud-config\n#{JSON.generate(users: [user], manage_etc_hosts: true)}\n")
      disks = [{ path: "disk.img" }, { path: "seed.img" }]
      (folder / "metadata.json").write(JSON.generate(provider: "libvirt", disks: disks))
      image.rename(folder / "disk.img")
      run(folder, *%w[qemu-img resize -f qcow2 disk.img 20G])
      run(folder, *%w[qemu-img convert -O qcow2 --image-opts driver=vvfat,dir=seed,label=CIDATA,floppy=on seed.img])
      run(folder, *%w[tar --remove-files -cf npc.box metadata.json disk.img seed.img])
      folder / "npc.box"
    end

    def self.run(folder, *command)
      raise Failure, "Making the box needs #{command[0]}: install it." unless Vagrant::Util::Which.which(command[0])

      result = Vagrant::Util::Subprocess.execute(*command, workdir: folder.to_s)
      raise Failure, "`#{command.join(' ')}` failed: #{result.stderr}" unless result.exit_code.zero?
    end
  end

  class Plugin < Vagrant.plugin("2")
    name "npc-boxes"
    action_hook(:npc_boxes) { |hook| hook.before(Vagrant::Action::Builtin::HandleBox, Fetch) }
  end
end
