<?xml version="1.0" encoding="ISO-8859-1"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0">
 <networkStructure>
  <nodes coordinatesType="geographical">
   <node id="ch1.ch"><coordinates><x>8.55</x><y>47.37</y></coordinates></node>
   <node id="Genève"><coordinates><x>6.15</x><y>46.2</y></coordinates></node>
   <node id="3"><coordinates><x>7.45</x><y>46.95</y></coordinates></node>
  </nodes>
  <links>
   <link id="L1"><source>ch1.ch</source><target>Genève</target>
    <preInstalledModule><capacity>0.0</capacity><cost>0.0</cost></preInstalledModule></link>
   <link id="L2"><source>ch1.ch</source><target>3</target></link>
   <link id="L3"><source>3</source><target>Genève</target></link>
  </links>
 </networkStructure>
 <demands>
  <demand id="D1"><source>ch1.ch</source><target>Genève</target><demandValue>2.0</demandValue></demand>
 </demands>
</network>
