# The public data sets that `gnnc data get` downloads. Each of `files` is fetched from `base`.
#
# `rows` are the tables' published sizes. `sha256` is of a file's content: after gunzip if it is gzipped, and
# by its path below the archive's own folder if it comes in one. A download that differs in either is refused.

- name: cora
  task: node classification
  credit: McCallum et al. 2000; Sen et al. 2008; split by Yang et al. 2016
  licence: "none stated; its repository has MIT"
  base: https://raw.githubusercontent.com/kimiyoung/planetoid/af6abf468a/data
  files:
    - ind.cora.allx
    - ind.cora.ally
    - ind.cora.graph
    - ind.cora.test.index
    - ind.cora.tx
    - ind.cora.ty
    - ind.cora.y
  rows: {nodes: 2708, edges: 10556}
  sha256:
    ind.cora.allx: "9419ba2f26f5c35243db64aba110e0f35a04851609e0dc5433450676ca6b8543"
    ind.cora.ally: "2b998f5cc7fedc86e7f97ca2498f47a1ffc1462c29e2d578b23bf3f62b6e7d71"
    ind.cora.graph: "58f13302f39dde8852dad6fe6d15b89b077b6d7f837626bce671ef80344b383d"
    ind.cora.test.index: "297ce89af2b51a6a194181c7dbe1796c6a1cf9cd9349a88383b1b1e227867875"
    ind.cora.tx: "b9afbaa4a400df991f6f02ef677e1e44da55ffc04801fd02f9e673987829226a"
    ind.cora.ty: "41f5ac76596a1699cc33f53084a2419e92961c42bb75f36fc38e616d348532ad"
    ind.cora.y: "94465c14eb53e04ca262198dcbb2521ee8af60fb3f3d546cd6ca24a511b0e7d1"

- name: citeseer
  task: node classification
  credit: Giles et al. 1998; Sen et al. 2008; split by Yang et al. 2016
  licence: "none stated; its repository has MIT"
  base: https://raw.githubusercontent.com/kimiyoung/planetoid/af6abf468a/data
  files:
    - ind.citeseer.allx
    - ind.citeseer.ally
    - ind.citeseer.graph
    - ind.citeseer.test.index
    - ind.citeseer.tx
    - ind.citeseer.ty
    - ind.citeseer.y
  rows: {nodes: 3327, edges: 9104}

- name: pubmed
  task: node classification
  credit: Namata et al. 2012; split by Yang et al. 2016
  licence: "none stated; its repository has MIT"
  base: https://raw.githubusercontent.com/kimiyoung/planetoid/af6abf468a/data
  files:
    - ind.pubmed.allx
    - ind.pubmed.ally
    - ind.pubmed.graph
    - ind.pubmed.test.index
    - ind.pubmed.tx
    - ind.pubmed.ty
    - ind.pubmed.y
  rows: {nodes: 19717, edges: 88648}
  sha256:
    ind.pubmed.allx: "508e538e2abdccdd54c4d3e9f49d638b4af7107d85845f66ddea5a5152658b7e"
    ind.pubmed.ally: "0c37bbe3b5014ec365e9d393cf4791925e5ed94fb194305d74f064a8d7b50f0e"
    ind.pubmed.graph: "5b89f0036ca22909471f1e6558eb42fa06e0c730a577bde5b058b40638f81dc9"
    ind.pubmed.test.index: "b101d421688bbaecbd82e8a18f1e282378d6830f3a37666f28ebc47f844341b5"
    ind.pubmed.tx: "4eb5f5d0f30f26497eb0ac6ac9719d09c67e284f1ed0385c93f3ef27a671da3d"
    ind.pubmed.ty: "ee2e0d4819d9fbcc403689c3bf2e49face401b605932f093bc58ab6461130fdd"
    ind.pubmed.y: "e6c807633307a07ed659249006536a147c7999c797f11a2560752990181b41b3"

- name: texas
  task: node classification
  credit: CMU WebKB; Pei et al. 2020
  licence: "none stated"
  base: https://raw.githubusercontent.com/graphdml-uiuc-jlu/geom-gcn/f1fc0d14b3
  files:
    - new_data/texas/out1_graph_edges.txt
    - new_data/texas/out1_node_feature_label.txt
    - splits/texas_split_0.6_0.2_0.npz
    - splits/texas_split_0.6_0.2_1.npz
    - splits/texas_split_0.6_0.2_2.npz
    - splits/texas_split_0.6_0.2_3.npz
    - splits/texas_split_0.6_0.2_4.npz
    - splits/texas_split_0.6_0.2_5.npz
    - splits/texas_split_0.6_0.2_6.npz
    - splits/texas_split_0.6_0.2_7.npz
    - splits/texas_split_0.6_0.2_8.npz
    - splits/texas_split_0.6_0.2_9.npz
  rows: {nodes: 183, edges: 558}
  sha256:
    out1_graph_edges.txt: "0fe85183243a78cbee9b85a684f8240963d04d1020d10e9cd2b8cfb25e33b476"
    out1_node_feature_label.txt: "cf5a3ca346cdd1210b8342e22517fcbbdae658065b7a3145f59350e50e6236a3"
    texas_split_0.6_0.2_0.npz: "7ba77bf7a8856fcc0ab15623a611b8cdce994e820f577da914123fb4f45272b0"
    texas_split_0.6_0.2_1.npz: "21cc244a96e3c51ad7993afb4dd227f90e467d82b964bb42d7d9fc500a6ef87f"
    texas_split_0.6_0.2_2.npz: "b9e96a699ccf3a4c31ffbd03e52b25570889833425d20fa44e06c37b327cf61e"
    texas_split_0.6_0.2_3.npz: "1a7deeb1285009789d5e6045d7e39f7d019c9223d9a75a2b7ce5e26d33b51f63"
    texas_split_0.6_0.2_4.npz: "b5419ff3fe31adcae66fdb085d4f47d0b188e9436ab59f438632af969aafc674"
    texas_split_0.6_0.2_5.npz: "68405fd1b9ff6105d99717220ecbd198785e338bf4a73abee722bbc9703d2667"
    texas_split_0.6_0.2_6.npz: "8ad78b973164e70e5ac0d282e79adcbc6006e373909fbdfd72a13131e09040b8"
    texas_split_0.6_0.2_7.npz: "a84bcbf997365bddf5fdf72ed49dc7e435e475f8c6210f8cdee7c8581a2bd6df"
    texas_split_0.6_0.2_8.npz: "65ba65f296f91d40d2d7d3c9369b67415094a7e254c6eee48cd6d6531c586fdf"
    texas_split_0.6_0.2_9.npz: "4306981d654ad8835c000c1f73fb6c1e60dfe99e26c13a6073f3b0f4cc3ce6ee"

- name: actor
  task: node classification
  credit: Tang et al. 2009; Pei et al. 2020
  licence: "none stated"
  base: https://raw.githubusercontent.com/graphdml-uiuc-jlu/geom-gcn/f1fc0d14b3
  files:
    - new_data/film/out1_graph_edges.txt
    - new_data/film/out1_node_feature_label.txt
    - splits/film_split_0.6_0.2_0.npz
    - splits/film_split_0.6_0.2_1.npz
    - splits/film_split_0.6_0.2_2.npz
    - splits/film_split_0.6_0.2_3.npz
    - splits/film_split_0.6_0.2_4.npz
    - splits/film_split_0.6_0.2_5.npz
    - splits/film_split_0.6_0.2_6.npz
    - splits/film_split_0.6_0.2_7.npz
    - splits/film_split_0.6_0.2_8.npz
    - splits/film_split_0.6_0.2_9.npz
  rows: {nodes: 7600, edges: 53318}

- name: cornell
  task: node classification
  credit: CMU WebKB; Pei et al. 2020
  licence: "none stated; its repository has MIT"
  base: https://raw.githubusercontent.com/yandex-research/heterophilous-graphs/a431395582/data
  files: [cornell.npz]
  rows: {nodes: 183, edges: 554}

- name: chameleon
  task: node classification
  credit: Rozemberczki et al. 2021; Pei et al. 2020
  licence: "none stated; its repository has MIT"
  base: https://raw.githubusercontent.com/yandex-research/heterophilous-graphs/a431395582/data
  files: [chameleon.npz]
  rows: {nodes: 2277, edges: 62742}

- name: minesweeper
  task: node classification
  credit: Platonov et al. 2023
  licence: "none stated; its repository has MIT"
  base: https://raw.githubusercontent.com/yandex-research/heterophilous-graphs/a431395582/data
  files: [minesweeper.npz]
  rows: {nodes: 10000, edges: 78804}

- name: tolokers
  task: node classification
  credit: Platonov et al. 2023
  licence: "none stated; its repository has MIT"
  base: https://raw.githubusercontent.com/yandex-research/heterophilous-graphs/a431395582/data
  files: [tolokers.npz]
  rows: {nodes: 11758, edges: 1038000}

- name: amazon-photo
  task: node classification
  credit: McAuley et al. 2015; Shchur et al. 2018
  licence: "none stated"
  base: https://raw.githubusercontent.com/shchur/gnn-benchmark/1e72912a08/data/npz
  files: [amazon_electronics_photo.npz]
  rows: {nodes: 7650, edges: 238162}

- name: coauthor-cs
  task: node classification
  credit: Microsoft Academic Graph; Shchur et al. 2018
  licence: "none stated"
  base: https://raw.githubusercontent.com/shchur/gnn-benchmark/1e72912a08/data/npz
  files: [ms_academic_cs.npz]
  rows: {nodes: 18333, edges: 163788}

- name: coauthor-physics
  task: node classification
  credit: Microsoft Academic Graph; Shchur et al. 2018
  licence: "none stated"
  base: https://raw.githubusercontent.com/shchur/gnn-benchmark/1e72912a08/data/npz
  files: [ms_academic_phy.npz]
  rows: {nodes: 34493, edges: 495924}

- name: slashdot
  task: edge list
  credit: Leskovec et al. 2009 (SNAP)
  licence: "none stated"
  base: https://snap.stanford.edu/data
  files: [soc-Slashdot0902.txt.gz]
  rows: {nodes: 82168, edges: 948464}
  sha256:
    soc-Slashdot0902.txt.gz: "f503f1fea1caa322c10cd2c02bffbd8cac97834375c7cec30cdc8bf3bf2bb756"

- name: uci
  task: event stream
  credit: Panzarasa, Opsahl, Carley 2009 (SNAP)
  licence: "none stated"
  base: https://snap.stanford.edu/data
  files: [CollegeMsg.txt.gz]
  rows: {nodes: 1899, edges: 59835}
  sha256:
    CollegeMsg.txt.gz: "e00ba2415373dee52c00616065bcceaa4750e78de60d1855c76470600f10740f"

- name: bitcoin-alpha
  task: event stream
  credit: Kumar et al. 2016, 2018 (SNAP)
  licence: "none stated"
  base: https://snap.stanford.edu/data
  files: [soc-sign-bitcoinalpha.csv.gz]
  rows: {nodes: 3783, edges: 24186}
  sha256:
    soc-sign-bitcoinalpha.csv.gz: "1b2a970f327d0ceba0c57bd5919670257cbe4cc0704e2ddac09abc4b08e2ca4d"

- name: mathoverflow
  task: event stream
  credit: Paranjape, Benson, Leskovec 2017 (SNAP)
  licence: "none stated"
  base: https://snap.stanford.edu/data
  files: [sx-mathoverflow.txt.gz]
  rows: {nodes: 24818, edges: 506550}

- name: enron
  task: event stream
  credit: Shetty, Adibi 2004; Poursafaei et al. 2022
  licence: "none stated; its repository has MIT"
  base: https://raw.githubusercontent.com/ComplexData-MILA/TGX/8076211960/data
  files: [ml_enron.csv]
  rows: {nodes: 184, edges: 125235}
  sha256:
    ml_enron.csv: "83777a7449e31ab486bb64242180a04beda61c23798b2fc1f6deea530fbd2cef"

- name: fb15k-237
  task: knowledge graph
  credit: Toutanova, Chen 2015
  licence: "none stated; its repository has MIT"
  base: https://raw.githubusercontent.com/TimDettmers/ConvE/f3c0eb2860
  files: [FB15k-237.tar.gz]
  rows: {nodes: 14541, edges: 310116}

- name: umls
  task: knowledge graph
  credit: McCray 2003; Kok, Domingos 2007
  licence: "none stated; its repository has MIT"
  base: https://raw.githubusercontent.com/TimDettmers/ConvE/f3c0eb2860
  files: [umls.tar.gz]
  rows: {nodes: 135, edges: 6529}
  sha256:
    train.txt: "873ef4925516b83e7f6f8cc02b4be51d848828710a7f65a956f0ac4a9e452f35"
    valid.txt: "025c98f8a4891e2a6582ec5b40ee0d904031edad9c52554522f4b7904820c98e"
    test.txt: "a7eb529a3d2810fcc96341ccc97c625a5e202f8389673aa6bd317eeebbb79014"

- name: celegans
  task: alignment with perturbed copies
  credit: Jeong et al. 2000; Rossi, Ahmed 2015 (Network Repository)
  licence: "see networkrepository.com"
  base: https://nrvis.com/download/data/bio
  files: [bio-celegans.zip]
  rows: {nodes: 453, edges: 4050}

- name: mutag
  task: graph classification
  credit: Debnath et al. 1991; Kriege, Mutzel 2012; Morris et al. 2020 (TUDataset)
  licence: "none stated"
  base: https://www.chrsmrrs.com/graphkerneldatasets
  files: [MUTAG.zip]
  rows: {nodes: 3371, edges: 7442, graphs: 188}
  sha256:
    MUTAG_A.txt: "d9656ca7493f3445d737c711710bb36fd432dddd1c0ea32e1d4713c86ebd28e2"
    MUTAG_edge_labels.txt: "4669ce755075ff86c3240709345745886400908fa637a49310459b9c267b3e56"
    MUTAG_graph_indicator.txt: "7d520a4d6c7961c0cdeabe076d8fe27e795b6d373485c9a2b744987e560a2056"
    MUTAG_graph_labels.txt: "a1518ea39ba3426bd42f57396b9c4baffe68e9adc718caeeab0119c6591a5f2c"
    MUTAG_node_labels.txt: "678f429965490e84dd27713017538c995fc05d1621beac910848b600015ee863"

- name: proteins
  task: graph classification
  credit: Dobson, Doig 2003; Borgwardt et al. 2005; Morris et al. 2020 (TUDataset)
  licence: "none stated"
  base: https://www.chrsmrrs.com/graphkerneldatasets
  files: [PROTEINS.zip]
  rows: {nodes: 43471, edges: 162088, graphs: 1113}

- name: bzr
  task: graph classification
  credit: Sutherland et al. 2003; Morris et al. 2020 (TUDataset)
  licence: "none stated"
  base: https://www.chrsmrrs.com/graphkerneldatasets
  files: [BZR.zip]
  rows: {nodes: 14479, edges: 31070, graphs: 405}

- name: bzr-md
  task: graph classification
  credit: Sutherland et al. 2003; Kriege, Mutzel 2012; Morris et al. 2020 (TUDataset)
  licence: "none stated"
  base: https://www.chrsmrrs.com/graphkerneldatasets
  files: [BZR_MD.zip]
  rows: {nodes: 6519, edges: 137734, graphs: 306}

- name: imdb-binary
  task: graph classification
  credit: Yanardag, Vishwanathan 2015; Morris et al. 2020 (TUDataset)
  licence: "none stated"
  base: https://www.chrsmrrs.com/graphkerneldatasets
  files: [IMDB-BINARY.zip]
  rows: {nodes: 19773, edges: 193062, graphs: 1000}

- name: imdb-multi
  task: graph classification
  credit: Yanardag, Vishwanathan 2015; Morris et al. 2020 (TUDataset)
  licence: "none stated"
  base: https://www.chrsmrrs.com/graphkerneldatasets
  files: [IMDB-MULTI.zip]
  rows: {nodes: 19502, edges: 197806, graphs: 1500}

- name: reddit-binary
  task: graph classification
  credit: Yanardag, Vishwanathan 2015; Morris et al. 2020 (TUDataset)
  licence: "none stated"
  base: https://www.chrsmrrs.com/graphkerneldatasets
  files: [REDDIT-BINARY.zip]
  rows: {nodes: 859254, edges: 1991016, graphs: 2000}

- name: collab
  task: graph classification
  credit: Yanardag, Vishwanathan 2015; Morris et al. 2020 (TUDataset)
  licence: "none stated"
  base: https://www.chrsmrrs.com/graphkerneldatasets
  files: [COLLAB.zip]
  rows: {nodes: 372474, graphs: 5000}

- name: molbace
  task: graph classification
  credit: Wu et al. 2018 (MoleculeNet); Hu et al. 2020 (OGB)
  licence: "MIT"
  base: https://snap.stanford.edu/ogb/data/graphproppred/csv_mol_download
  files: [bace.zip]
  rows: {nodes: 51577, edges: 111536, graphs: 1513}
  sha256:
    raw/edge.csv.gz: "3732c3ab775f538f72bc6ce34d7ae2197c17fa60b9fe4dde9214e57f898e5d20"
    raw/edge-feat.csv.gz: "7112014bf6c2efd6c6743b771176d0a2ba0ca52cc3deb0d6498d074dd470b78e"
    raw/node-feat.csv.gz: "dcfc96f0df2646d515d7636a4a86b4a31696e55f23112b86385efd784238c1d4"
    raw/graph-label.csv.gz: "abb5e7c9c7a6287d49e7b9485616f7a7e70082a8518d0e73ffe3f50f5323772f"
    raw/num-node-list.csv.gz: "55c445b5e1996c4a851f767d9e9ed78877bf610264d4f5c7298c664efac5363f"
    raw/num-edge-list.csv.gz: "c9dc641ff3ceb2dcd7f96ee2d968bb4600ed77558e03ac1017ddb15202ee799a"
    split/scaffold/train.csv.gz: "a24de5dcd7874cf237df7909764962b2955f20f06032979f5e6601e95e8a6b20"
    split/scaffold/valid.csv.gz: "e21ea95f290d4935770b3a1c20be83368d87889c49fec35fba82a513b75c5641"
    split/scaffold/test.csv.gz: "0550528017cc81d18355b1cc679af7f49dab8175c8a680958e542413a5f7397a"

- name: ogbg-molhiv
  task: graph classification
  credit: Wu et al. 2018 (MoleculeNet); Hu et al. 2020 (OGB)
  licence: "MIT"
  base: https://snap.stanford.edu/ogb/data/graphproppred/csv_mol_download
  files: [hiv.zip]

- name: ogbg-molbbbp
  task: graph classification
  credit: Wu et al. 2018 (MoleculeNet); Hu et al. 2020 (OGB)
  licence: "MIT"
  base: https://snap.stanford.edu/ogb/data/graphproppred/csv_mol_download
  files: [bbbp.zip]

- name: ogbg-molesol
  task: graph regression
  credit: Wu et al. 2018 (MoleculeNet); Hu et al. 2020 (OGB)
  licence: "MIT"
  base: https://snap.stanford.edu/ogb/data/graphproppred/csv_mol_download
  files: [esol.zip]

- name: ogbg-mollipo
  task: graph regression
  credit: Wu et al. 2018 (MoleculeNet); Hu et al. 2020 (OGB)
  licence: "MIT"
  base: https://snap.stanford.edu/ogb/data/graphproppred/csv_mol_download
  files: [lipophilicity.zip]

- name: ogbn-arxiv
  task: node classification
  credit: Wang et al. 2020 (Microsoft Academic Graph); Hu et al. 2020 (OGB)
  licence: "ODC-BY"
  base: https://snap.stanford.edu/ogb/data/nodeproppred
  files: [arxiv.zip]

- name: ogbn-products
  task: node classification
  credit: Chiang et al. 2019; Hu et al. 2020 (OGB)
  licence: "Amazon's licence"
  base: https://snap.stanford.edu/ogb/data/nodeproppred
  files: [products.zip]
  rows: {nodes: 2449029}

- name: ogbn-proteins
  task: node classification
  credit: Szklarczyk et al. 2019 (STRING); Hu et al. 2020 (OGB)
  licence: "CC0"
  base: https://snap.stanford.edu/ogb/data/nodeproppred
  files: [proteins.zip]
  rows: {nodes: 132534}

- name: ogbn-mag
  task: node classification
  credit: Wang et al. 2020 (Microsoft Academic Graph); Hu et al. 2020 (OGB)
  licence: "ODC-BY"
  base: https://snap.stanford.edu/ogb/data/nodeproppred
  files: [mag.zip]

- name: ogbl-collab
  task: link prediction
  credit: Wang et al. 2020 (Microsoft Academic Graph); Hu et al. 2020 (OGB)
  licence: "ODC-BY"
  base: https://snap.stanford.edu/ogb/data/linkproppred
  files: [collab.zip]
  rows: {nodes: 235868}

- name: ogbl-ddi
  task: link prediction
  credit: Wishart et al. 2018 (DrugBank); Hu et al. 2020 (OGB)
  licence: "CC0"
  base: https://snap.stanford.edu/ogb/data/linkproppred
  files: [ddi.zip]
  rows: {nodes: 4267}

- name: ogbl-ppa
  task: link prediction
  credit: Szklarczyk et al. 2019 (STRING); Hu et al. 2020 (OGB)
  licence: "CC0"
  base: https://snap.stanford.edu/ogb/data/linkproppred
  files: [ppassoc.zip]
  rows: {nodes: 576289}

- name: ogbl-citation2
  task: link prediction
  credit: Wang et al. 2020 (Microsoft Academic Graph); Hu et al. 2020 (OGB)
  licence: "ODC-BY"
  base: https://snap.stanford.edu/ogb/data/linkproppred
  files: [citation-v2.zip]
  rows: {nodes: 2927963}

- name: ogbl-biokg
  task: knowledge graph
  credit: Hu et al. 2020 (OGB)
  licence: "CC0"
  base: https://snap.stanford.edu/ogb/data/linkproppred
  files: [biokg.zip]
  rows: {nodes: 93773}
