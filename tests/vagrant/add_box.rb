# Does what `vagrant up --provider ARGV[0]` does until it has a box, with no hypervisor. Prints what it would use.
require "vagrant"

environment = Vagrant::Environment.new(ui_class: Vagrant::UI::Silent)
environment.vagrantfile
provider = ARGV[0].to_sym
Vagrant.plugin("2").manager.providers[provider][0].class_eval do
  define_singleton_method(:usable?) { |*| true }
  define_method(:machine_id_changed) {}
  define_method(:state) { Vagrant::MachineState.new(:not_created, "", "") }
end
machine = environment.machine(:default, provider)
begin
  machine.action_raw(:up, Vagrant::Action::Builder.build(Vagrant::Action::Builtin::HandleBox))
rescue Vagrant::Errors::VagrantError => e
  abort e.message
end
puts JSON.generate(box: machine.box&.name, folder: machine.box&.directory, provisioners: machine.config.vm.provisioners.size)
